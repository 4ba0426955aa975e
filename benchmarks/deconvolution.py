import numpy as np

from napari_restore import algorithms

from . import datasets
from .harness import benchmark


@benchmark
def levin(data):
    scores = [
        datasets.shifted_psnr(algorithms.deconvolve_wiener(image, kernel), sharp)
        for image, kernel, sharp in datasets.levin(data)
    ]
    yield "levin, Wiener, dB", np.mean(scores), 32.0, ""
