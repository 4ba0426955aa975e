import numpy as np
from skimage import restoration

from napari_restore import algorithms

from . import datasets
from .harness import benchmark, in_new_process, photograph, psnr, race, resident, variation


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


@benchmark
def lost_pixels(data):
    images = [image.astype("f4") for image in datasets.pictures(data / "set12")]
    masks = [np.random.default_rng(seed).random(a.shape) < 0.5 for seed, a in enumerate(images)]

    def with_method(method):
        return lambda: [method(a * ~mask, mask) for a, mask in zip(images, masks, strict=True)]

    ours, peer = map(with_method, (algorithms.inpaint_smooth, restoration.inpaint_biharmonic))
    our_score, peer_score = (np.mean(list(map(psnr, work(), images))) for work in (ours, peer))
    work = "set12, half the pixels lost, `inpaint_smooth`"
    yield f"{work}, dB", our_score, 31.05, f"scikit-image has {peer_score:.2f}."
    yield race(work, "scikit-image", peer, ours, 3)


def large_hole_memory():
    mask = np.pad(np.ones((1000, 1000), bool), 1548)
    algorithms.inpaint_smooth(photograph(4096), mask)
    return resident() / 2**30


@benchmark
def large_hole():
    peak = in_new_process(large_hole_memory)
    yield "`inpaint_smooth`, 1000² hole in 4096², GiB for the whole process", peak, -1, ""
