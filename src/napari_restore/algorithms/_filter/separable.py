"""Convolution with a symmetric kernel along each axis, in one pass over the image."""

from collections.abc import Sequence

import numpy as np

from .._core.borders import OUTSIDE, source_indices
from .._core.kinds import Array
from .._core.simd import aligned_zeros, load, store
from .._core.threads import bands, inlined, kernel, run_tasks

_LANES = 64
_TAPS_PER_TASK = 1 << 24


def convolve_symmetric(data: Array, halves: Sequence[Array], boundary: str) -> Array:
    """Convolve (C, Z, Y, X) data. `halves` holds the Z, Y and X taps, from the centre outward."""
    channels, depth, height, width = data.shape
    taps = tuple(half.astype(data.dtype) for half in halves)
    indices = tuple(
        source_indices(length, len(half) - 1, len(half) - 1, boundary)
        for length, half in zip(data.shape[1:], taps, strict=True)
    )
    if width < _LANES:
        data = np.pad(data, [(0, 0), (0, 0), (0, 0), (0, _LANES - width)])
    result = np.empty_like(data)
    stride = data.shape[-1]
    row_cost = stride * sum(map(len, taps))
    # A band smooths its margin along Z too, so it should be much taller than the margin.
    rows = max(_TAPS_PER_TASK // 4 / row_cost, 16 * len(taps[1]) if len(taps[0]) > 1 else 1)
    row_bands = bands(height, min(rows, 64 * _TAPS_PER_TASK / row_cost))
    plane_bands = bands(depth, _TAPS_PER_TASK // 4 / (row_cost * height))

    def smooth(task: tuple[int, tuple[int, int], tuple[int, int]]) -> None:
        channel, planes, (top, bottom) = task
        rows_read = bottom - top + 2 * len(taps[1]) - 2
        slab = aligned_zeros(rows_read * stride if len(taps[0]) > 1 else 0, data.dtype)
        scratch = (
            slab.reshape(1, -1, stride),
            aligned_zeros(stride + 2 * len(taps[2]), data.dtype),
            np.empty(2 * len(taps[0]) - 1, np.intp),
            np.empty(rows_read, np.intp),
        )
        _smooth_band(data[channel], result[channel], taps, indices, *planes, top, bottom, scratch)

    tasks = [
        (c, planes, band) for c in range(channels) for band in row_bands for planes in plane_bands
    ]
    run_tasks(smooth, tasks, progress=True)
    return np.ascontiguousarray(result[..., :width])


@kernel
def _smooth_band(
    source: Array,
    result: Array,
    taps: tuple[Array, ...],
    indices: tuple[Array, ...],
    front: int,
    back: int,
    top: int,
    bottom: int,
    scratch: tuple[Array, Array, Array, Array],
) -> None:
    _, height, stride = source.shape
    z_taps, y_taps, x_taps = taps
    planes, rows, columns = indices
    z_span, radius = 2 * len(z_taps) - 1, len(x_taps) - 1
    width = len(columns) - 2 * radius
    slab, line, z_starts, y_starts = scratch
    for z in range(front, back):
        for i in range(len(y_starts)):
            row = rows[top + i]
            if row == OUTSIDE:
                y_starts[i] = OUTSIDE
            elif z_span == 1:
                y_starts[i] = (z * height + row) * stride
            else:
                for k in range(z_span):
                    plane = planes[z + k]
                    z_starts[k] = OUTSIDE if plane == OUTSIDE else (plane * height + row) * stride
                y_starts[i] = i * stride
                _combine_rows(source, z_starts, 0, z_taps, slab, i * stride, stride)
        smoothed = source if z_span == 1 else slab
        for y in range(top, bottom):
            _combine_rows(smoothed, y_starts, y - top, y_taps, line, radius, stride)
            for k in range(radius):
                for i in (k, radius + width + k):
                    line[i] = 0 if columns[i] == OUTSIDE else line[radius + columns[i]]
            for block in range(0, stride, _LANES):
                x = min(block, stride - _LANES)
                centre = radius + x
                sums = load(line, centre, _LANES) * x_taps[0]
                for k in range(1, radius + 1):
                    pair = load(line, centre - k, _LANES) + load(line, centre + k, _LANES)
                    sums += pair * x_taps[k]
                store(result, (z * height + y) * stride + x, sums)


@inlined
def _combine_rows(
    source: Array, starts: Array, first: int, taps: Array, target: Array, at: int, width: int
) -> None:
    centre = first + len(taps) - 1
    for block in range(0, width, _LANES):
        x = min(block, width - _LANES)  # the last block overlaps the one before it
        sums = load(source, starts[centre] + x, _LANES) * taps[0]
        for k in range(1, len(taps)):
            above, below = starts[centre - k], starts[centre + k]
            if above != OUTSIDE and below != OUTSIDE:
                sums += (load(source, above + x, _LANES) + load(source, below + x, _LANES)) * taps[
                    k
                ]
            elif above != below:
                sums += load(source, max(above, below) + x, _LANES) * taps[k]
        store(target, at + x, sums)
