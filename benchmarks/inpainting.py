import numpy as np
from skimage import restoration

from napari_restore import algorithms

from .harness import benchmark, photograph, race, variation


@benchmark
def tv_inpainting():
    image = photograph(512)
    mask = np.zeros(image.shape, bool)
    mask[100:200, 200:300] = True
    around = np.s_[99:201, 199:301]
    least = variation(algorithms.inpaint_tv(image.astype(float), mask, tolerance=1e-6)[around])
    excess = variation(algorithms.inpaint_tv(image, mask)[around]) / least - 1
    yield race(
        "TV inpainting, 100² hole in 512²",
        "scikit-image's biharmonic",
        lambda: restoration.inpaint_biharmonic(image, mask),
        lambda: algorithms.inpaint_tv(image, mask),
        1,
        f"Ours is {excess:.3%} above the least variation.",
    )
