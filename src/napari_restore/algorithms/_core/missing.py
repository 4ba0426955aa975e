"""Finds missing pixels (NaN and infinity), and gives them stand-in values for the kernels."""

import numpy as np
from scipy import ndimage

from .kinds import Array
from .monitor import checkpoint
from .threads import bands, kernel, run_tasks


def find_missing(data: Array) -> Array | None:
    """Return where a contiguous array is not finite, or None if nowhere."""
    if data.dtype.kind != "f":
        return None
    flat = data.reshape(-1)
    found = run_tasks(lambda band: _any_missing(flat[slice(*band)]), bands(flat.size, 1 << 20))
    return ~np.isfinite(data) if any(found) else None


@kernel
def _any_missing(values: Array) -> bool:
    found = False
    for i in range(values.size):
        found |= values[i] - values[i] != 0
    return found


def fill_smoothly(data: Array, missing: Array) -> Array:
    """Return a copy of (C, Z, Y, X) data whose gaps hold local means of the known pixels."""
    filled = np.where(missing, 0, data)
    for channel, gaps in zip(filled, np.broadcast_to(missing, data.shape), strict=True):
        if not gaps.all():
            _fill_from_coarser(channel, (~gaps).astype(data.dtype))
    return filled


def _fill_from_coarser(means: Array, weights: Array) -> None:
    gaps = np.nonzero(weights == 0)
    if gaps[0].size == 0:
        return
    checkpoint()
    coarse_weights = _sum_pairs(weights)
    coarse = _sum_pairs(means * weights) / np.maximum(coarse_weights, 1)
    _fill_from_coarser(coarse, coarse_weights)
    for band in bands(gaps[0].size, 1 << 20):
        checkpoint()
        part = tuple(index[slice(*band)] for index in gaps)
        positions = [index / 2 - 0.25 for index in part]
        means[part] = ndimage.map_coordinates(coarse, positions, order=1, mode="nearest")


def _sum_pairs(array: Array) -> Array:
    for axis, length in enumerate(array.shape):
        if length > 1:
            along = np.moveaxis(array, axis, 0)
            sums = along[::2].copy(order="K")
            sums[: length // 2] += along[1::2]
            array = np.moveaxis(sums, 0, axis)
    return array
