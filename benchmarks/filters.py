import cv2
import diplib
import numpy as np
from scipy import ndimage

from napari_restore import algorithms

from .harness import benchmark, difference, photograph, race, seconds


def compared(work, peer_name, peer, ours, target):
    return race(work, peer_name, peer, ours, target, difference(ours(), peer()))


def inner(work):
    """Leave out the border, which some peers treat in other ways."""

    def cropped():
        result = np.asarray(work())
        return result[(slice(8, -8),) * result.ndim]

    return cropped


@benchmark
def gaussian():
    image = photograph(2048, noise=10)
    yield compared(
        "Gaussian, σ 2, 2048² float32",
        "scipy",
        lambda: ndimage.gaussian_filter(image, 2),
        lambda: algorithms.gaussian_filter(image, sigma=2),
        8,
    )
    for sigma in (2, 10):
        yield compared(
            f"Gaussian, σ {sigma}, 2048² float32",
            "OpenCV",
            lambda s=sigma: cv2.GaussianBlur(image, (0, 0), s, borderType=cv2.BORDER_REFLECT),
            lambda s=sigma: algorithms.gaussian_filter(image, sigma=s),
            1,
        )
    volume = np.random.default_rng(0).random((256,) * 3, np.float32)
    yield compared(
        "Gaussian, σ 2, 256³",
        "DIPlib",
        inner(lambda: diplib.Gauss(volume, [2], method="FIR", truncation=4)),
        inner(lambda: algorithms.gaussian_filter(volume, sigma=2)),
        2,
    )


@benchmark
def median():
    image = (photograph(2048, noise=10) * 200 + 10000).astype(np.uint16)

    def ours(size):
        return lambda: algorithms.median_filter(image, size=size)

    work = "Median 5×5, 2048² uint16"
    yield compared(work, "scipy", lambda: ndimage.median_filter(image, 5), ours(5), 50)
    yield compared(work, "OpenCV", inner(lambda: cv2.medianBlur(image, 5)), inner(ours(5)), 0.5)
    yield compared(
        "Median 15×15, 2048² uint16",
        "DIPlib",
        inner(lambda: diplib.MedianFilter(image, diplib.Kernel([15, 15], "rectangular"))),
        inner(ours(15)),
        15,
    )


@benchmark
def widths():
    image = photograph(2048, noise=10)
    for work, filtered in (
        ("Mean, size 101 over size 11", lambda n: algorithms.mean_filter(image, size=n)),
        (
            "Exponential, γ 1/101 over γ 1/11",
            lambda n: algorithms.exponential_filter(image, gamma=1 / n),
        ),
    ):
        narrow, wide = (seconds(lambda n=n, f=filtered: f(n)) for n in (11, 101))
        yield f"{work}, time", wide / narrow, -1.25, f"The wide one takes {1e3 * wide:.1f} ms."
