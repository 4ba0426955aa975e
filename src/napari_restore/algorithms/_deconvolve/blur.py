"""The blur operator, and what each kind of border means for it."""

import functools
from collections.abc import Sequence
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np
from scipy import fft

from .._core import fourier
from .._core.borders import source_indices
from .._core.errors import RestoreError
from .._core.kinds import Advanced, Array
from .._core.memory import require_memory
from .._core.volume import Volume

BlurBoundary: TypeAlias = Annotated[Literal["free", "reflect", "periodic", "constant"], Advanced()]

_FREE_GAP = 8  # keeps a smoothness prior from tying opposite edges together


def prepare_psf(psf: object, volume: Volume) -> Array:
    """Return the PSF as (1 or C, Z, Y, X), no larger than the image, with a sum of 1."""
    kernel = np.asarray(psf)
    while kernel.ndim > volume.ndim and len(kernel) == 1:
        kernel = kernel[0]
    if kernel.ndim != volume.ndim + (kernel.ndim > volume.ndim and volume.channel_axis is not None):
        raise RestoreError(
            f"psf has shape {kernel.shape}; give it {volume.ndim} axes, one for each spatial axis "
            "of the image. A 3D PSF needs an image with a Z axis."
        )
    kernel = volume.arrange("psf", kernel).astype(np.float64)
    if not np.isfinite(kernel).all():
        raise RestoreError("psf holds NaN or infinity; replace those values, with 0 for instance.")
    box = [
        slice(size // 2 - length // 2, size // 2 - length // 2 + length)
        if size > length
        else slice(None)
        for size, length in zip(kernel.shape[1:], volume.data.shape[1:], strict=True)
    ]
    kernel = kernel[:, *box]
    sums = kernel.sum(axis=(1, 2, 3), keepdims=True)
    if (sums <= 1e-6 * np.abs(kernel).sum(axis=(1, 2, 3), keepdims=True)).any():
        raise RestoreError(
            f"psf sums to {sums.min():.3g} over the image's extent; give the image of a point, "
            "which has a positive sum and lies at the centre of its array."
        )
    return _trim((kernel / sums).astype(volume.data.dtype))


def _trim(kernel: Array) -> Array:
    """Drop a margin of zeros, keeping the origin at ``n // 2``."""
    for axis in (1, 2, 3):
        origin = kernel.shape[axis] // 2
        used = np.flatnonzero(np.moveaxis(kernel, axis, 0).any(axis=(1, 2, 3)))
        if (radius := int(np.abs(used - origin).max())) < origin:
            kernel = kernel.take(np.arange(origin - radius, origin + radius + 1), axis=axis)
    return kernel


class Blur:
    """Convolution of a scene with a PSF, as seen in the image's frame.

    The work is done on a periodic grid with the image in its first corner. With free borders the
    scene is that whole grid; otherwise it has the image's shape.
    """

    def __init__(self, psf: Array, shape: Sequence[int], boundary: str, *, copies: float) -> None:
        self.psf = psf
        self.boundary = boundary
        self.shape = tuple(shape)
        gap = _FREE_GAP if boundary == "free" else 0
        self.grid = tuple(
            length
            if boundary == "periodic" or length == 1
            else fft.next_fast_len(length + size // 2 * 2 + gap, real=True)
            for length, size in zip(shape, psf.shape[1:], strict=True)
        )
        self.is_circular = boundary in ("free", "periodic")
        self.scene_shape = self.grid if self.is_circular else self.shape
        self.frame: tuple[Any, ...] = (..., *(slice(length) for length in shape))
        require_memory(
            copies * psf.itemsize * float(np.prod(self.grid)),
            f"Deconvolving on a padded grid of {self.grid}",
            "Crop the image or the PSF",
        )

    @functools.cached_property
    def response(self) -> Array:
        """The PSF's half spectrum on the grid."""
        return fourier.transfer(self.psf, self.grid)

    def forward(self, scene: Array) -> Array:
        """Return the image of a scene."""
        if self.boundary == "constant":
            scene = self.embed(scene)
        elif self.boundary == "reflect":
            for axis in (-3, -2, -1):
                scene = scene.take(self._mirror(axis), axis=axis)
        return np.asarray(fourier.multiply(scene, self.response)[self.frame])

    def adjoint(self, image: Array) -> Array:
        """Apply the transpose of `forward`."""
        scene = fourier.multiply(self.embed(image), self.response.conj())
        if self.boundary == "reflect":
            for axis in (-3, -2, -1):
                along = np.moveaxis(scene, axis, 0)
                for place, source in list(enumerate(self._mirror(axis)))[self.shape[axis] :]:
                    along[source] += along[place]
        return scene if self.is_circular else np.ascontiguousarray(scene[self.frame])

    def _mirror(self, axis: int) -> Array:
        pad = self.grid[axis] - self.shape[axis]
        indices = source_indices(self.shape[axis], pad // 2, pad - pad // 2, "reflect")
        return np.roll(indices, -(pad // 2))

    def embed(self, image: Array) -> Array:
        """Return the image on the grid, with zeros around it."""
        if self.grid == self.shape:
            return image
        padded = np.zeros((*image.shape[:-3], *self.grid), image.dtype)
        padded[self.frame] = image
        return padded

    def first_guess(self, image: Array) -> Array:
        """Return a new array of the scene's shape: the image, continued beyond its frame."""
        return extend_smoothly(image, self.scene_shape)


def extend_smoothly(image: Array, grid: Sequence[int]) -> Array:
    """Pad an image to a periodic grid, fading each edge into the opposite one."""
    extended = np.empty((*image.shape[:-3], *grid), image.dtype)
    filled: list[Any] = [..., *(slice(length) for length in image.shape[-3:])]
    extended[*filled] = image
    for axis in (-1, -2, -3):
        length, filled[axis] = image.shape[axis], slice(None)
        along = np.moveaxis(extended[*filled], axis, -1)
        fade = np.linspace(0, 1, grid[axis] - length + 2, dtype=image.dtype)[1:-1]
        last = along[..., length - 1 : length]
        along[..., length:] = last + (along[..., :1] - last) * fade
    return extended
