"""Readers and scores for the public data sets. docs/benchmarks.md gives their layout."""

import itertools

import imageio.v3 as iio
import numpy as np
from scipy import ndimage

from .harness import psnr


def pictures(folder):
    paths = sorted(folder.glob("*.png"))
    if not paths:
        raise SystemExit(f"There are no PNG files in {folder}.")
    return [iio.imread(path) for path in paths]


def fmd(data):
    return list(zip(pictures(data / "fmd/raw"), pictures(data / "fmd/reference"), strict=True))


def kernels(data):
    return [np.load(data / f"levin/kernel{number}.npy") for number in range(1, 9)]


def levin(data):
    """Yield each photograph, its kernel and its sharp original."""
    for path in sorted((data / "levin").glob("im*_kernel*.png")):
        scene, kernel = path.stem.split("_")
        sharp = iio.imread(path.with_stem(scene))
        yield iio.imread(path), np.load(path.with_name(f"{kernel}.npy")), sharp


def shifted_psnr(image, sharp):
    """The best PSNR over shifts of up to 6 pixels, refined in quarters, less a 20-pixel border."""
    inner = np.s_[20:-20, 20:-20]
    image = np.clip(image, 0, 255).astype(float)

    def score(shift):
        return psnr(ndimage.shift(image, shift, order=1)[inner], sharp[inner])

    whole = max(
        itertools.product(range(-6, 7), repeat=2),
        key=lambda shift: psnr(np.roll(image, shift, (0, 1))[inner], sharp[inner]),
    )
    return max(score(np.add(whole, q)) for q in itertools.product(np.arange(-3, 4) / 4, repeat=2))
