"""Sample data, made from images that ship with scikit-image."""

from typing import Any, TypeAlias

import numpy as np
from scipy import ndimage, signal
from skimage import data, draw

from ..algorithms import psf_gaussian
from .layers import METADATA_KEY

LayerData: TypeAlias = tuple[Any, dict[str, Any], str]


def noisy() -> list[LayerData]:
    """Return a cell under photon and read noise, in 16 bits, with a label on the cell."""
    cell = data.cell()
    generator = np.random.default_rng(0)
    gain, black_level = 40, 1000
    original = (black_level + gain * (cell / 4)).astype(np.uint16)
    counts = generator.poisson(cell / 4) + generator.normal(0, 1.5, cell.shape)
    image = np.round(black_level + gain * counts).astype(np.uint16)
    mask = ndimage.binary_dilation(ndimage.binary_opening(cell > 125, iterations=4), iterations=8)
    look = {"colormap": "magma", "contrast_limits": (1000, 3800)}
    return [
        (original, {"name": "cell original", "visible": False, **look}, "image"),
        (mask.astype(np.uint8), {"name": "cell mask", "visible": False}, "labels"),
        (image, {"name": "noisy cell", **look}, "image"),
    ]


def blurred() -> list[LayerData]:
    """Return a blurred photograph whose scene goes on past the frame, with its PSF."""
    psf = psf_gaussian(2)
    margin = len(psf) // 2
    scene = data.camera()
    image = signal.fftconvolve(scene, psf, mode="valid")
    image += np.random.default_rng(0).normal(0, 0.5, image.shape)
    notes = {METADATA_KEY: {"psf": True}}
    return [
        (
            scene[margin:-margin, margin:-margin],
            {"name": "camera original", "visible": False},
            "image",
        ),
        (psf, {"name": "camera PSF", "visible": False, "metadata": notes}, "image"),
        (np.clip(image.round(), 0, 255).astype(np.uint8), {"name": "blurred camera"}, "image"),
    ]


def scratched() -> list[LayerData]:
    """Return a scratched colour photograph, with the scratches painted over."""
    original = data.chelsea()
    scratches = np.zeros(original.shape[:2], bool)
    for curve in (
        (20, 40, 120, 120, 280, 130),
        (250, 20, 150, 260, 190, 430),
        (15, 380, 90, 330, 140, 400),
    ):
        scratches[draw.bezier_curve(*curve, weight=1, shape=scratches.shape)] = True
    scratches = ndimage.binary_dilation(scratches)
    image = np.where(scratches[..., np.newaxis], np.uint8(250), original)
    mask = ndimage.binary_dilation(scratches).astype(np.uint8)
    return [
        (original, {"name": "cat original", "rgb": True, "visible": False}, "image"),
        (image, {"name": "scratched cat", "rgb": True}, "image"),
        (mask, {"name": "scratch mask", "opacity": 0.5}, "labels"),
    ]
