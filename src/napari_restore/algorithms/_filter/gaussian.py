"""The Gaussian filter."""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from .._core.declaration import declared
from .._core.kinds import Array, Boundary, ChannelAxis, Image, Number, PerAxis, Spacing
from .._core.volume import Volume
from .separable import smooth_known


@declared
def gaussian_filter(
    image: Image,
    *,
    sigma: Annotated[float | Sequence[float], PerAxis(Number(0, 1e4, unit="px"))] = 1.0,
    boundary: Boundary = "reflect",
    spacing: Spacing = None,
    channel_axis: ChannelAxis = None,
) -> Array:
    """Smooth with a Gaussian.

    The kernel is exp(−x² / 2σ²), sampled out to 4σ and normalised. Missing pixels are left out
    of each mean.

    Parameters
    ----------
    image
        The image to smooth.
    sigma
        Standard deviation, in pixels of the finest axis; or one for each axis, in its own pixels.
    boundary
        Beyond its edges the image is mirrored, repeated, or zero.
    spacing
        Voxel size along each spatial axis.
    channel_axis
        The axis that holds colours or channels, if any.

    Returns
    -------
    numpy.ndarray
        The smoothed image.

    Examples
    --------
    >>> gaussian_filter([[0, 0, 0, 0, 100, 0, 0, 0, 0]], sigma=1).round()
    array([[ 0.,  0.,  5., 24., 40., 24.,  5.,  0.,  0.]])
    """
    volume = Volume.of(image, channel_axis, spacing, copies=2)
    halves = [gaussian_half(length) for length in volume.lengths("sigma", sigma)]
    return volume.finish(smooth_known(volume, halves, boundary))


def gaussian_radius(sigma: float) -> int:
    """Return the index of the kernel's last tap."""
    return int(4 * sigma + 0.5)


def gaussian_half(sigma: float) -> Array:
    """Return the taps of a normalised Gaussian, from the centre outward."""
    radius = gaussian_radius(sigma)
    if radius == 0:
        return np.ones(1)
    half: Array = np.exp(-0.5 * (np.arange(radius + 1) / sigma) ** 2)
    half /= 2 * half.sum() - 1
    return half
