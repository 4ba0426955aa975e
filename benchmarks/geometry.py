import numpy as np
from scipy import ndimage

from napari_restore import algorithms

from . import datasets
from .filters import compared
from .harness import benchmark, photograph, psnr


@benchmark
def rotation():
    image = photograph(2048, noise=10)
    yield compared(
        "Cubic rotation, 2048²",
        "scipy",
        lambda: ndimage.rotate(image, 30, reshape=False, mode="reflect"),
        lambda: algorithms.rotate(image, angle=30, boundary="reflect"),
        6,
    )


def demosaic_score(images, method):
    inner = np.s_[10:-10, 10:-10]
    mosaics = [algorithms.mosaic(image, channel_axis=-1) for image in images]
    results = [algorithms.demosaic(raw, method=method) for raw in mosaics]
    return np.mean([psnr(a[inner], b[inner]) for a, b in zip(results, images, strict=True)])


@benchmark
def demosaic(data):
    images = [image.astype("f4") for image in datasets.pictures(data / "kodak")]
    remark = f"Malvar's has {demosaic_score(images, 'malvar'):.2f}."
    yield "kodak, `demosaic`, dB", demosaic_score(images, "residual"), 39.0, remark
    vivid = [(3 * a - 2 * a.mean(axis=-1, keepdims=True)).clip(0, 255) for a in images]
    gain = demosaic_score(vivid, "residual") - demosaic_score(vivid, "malvar")
    yield "kodak at three times the saturation, `demosaic` over Malvar's, dB", gain, 0, ""
