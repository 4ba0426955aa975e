"""Arrays in, arrays out. All axes are spatial, except ``channel_axis``."""

from ._deconvolve.wiener import deconvolve_wiener
from ._denoise.tv import denoise_tv
from ._filter.gaussian import gaussian_filter
from ._filter.median import median_filter
from ._inpaint.tv import inpaint_tv
from ._noise.estimate import estimate_noise
from ._psf.gaussian import psf_gaussian

__all__ = [
    "deconvolve_wiener",
    "denoise_tv",
    "estimate_noise",
    "gaussian_filter",
    "inpaint_tv",
    "median_filter",
    "psf_gaussian",
]
