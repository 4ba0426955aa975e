"""The Gaussian point spread function."""

import functools
import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from .._core.declaration import declared
from .._core.errors import bad_value
from .._core.kinds import Advanced, Array, Number, PerAxis, Spacing
from .._core.memory import require_memory
from .._core.volume import per_axis, relative_steps
from .._filter.gaussian import gaussian_half


@declared
def psf_gaussian(
    sigma: Annotated[float | Sequence[float], PerAxis(Number(0, 1e4, unit="px"))] = 2.0,
    *,
    ndim: Annotated[int | None, Number(1, 3, integer=True), Advanced()] = None,
    spacing: Spacing = None,
) -> Array:
    """Make a Gaussian point spread function, the model of atmospheric blur.

    It is the kernel of `gaussian_filter`: sampled out to 4σ, centred, with a sum of 1.

    Parameters
    ----------
    sigma
        Standard deviation, in pixels of the finest axis; or one for each axis, in its own pixels.
    ndim
        Number of axes. By default, as many as sigma or spacing has numbers, or else 2.
    spacing
        Voxel size along each axis.

    Returns
    -------
    numpy.ndarray
        The PSF, of odd size.

    Examples
    --------
    >>> psf_gaussian((2, 1, 1)).shape
    (17, 9, 9)
    """
    if ndim is None:
        ndim = next((len(given) for given in (sigma, spacing) if isinstance(given, Sequence)), 2)
    if ndim > 3:
        raise bad_value("sigma", sigma, "a PSF has at most 3 axes")
    halves = map(gaussian_half, per_axis("sigma", sigma, relative_steps(spacing, ndim)))
    profiles = [np.concatenate([half[:0:-1], half]) for half in halves]
    require_memory(12 * math.prod(map(len, profiles)), f"A PSF of sigma {sigma}", "Reduce sigma")
    return functools.reduce(np.multiply.outer, profiles).astype(np.float32)
