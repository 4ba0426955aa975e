"""Non-local means."""

import math
from collections.abc import Sequence
from typing import Annotated

import numpy as np

from .._core.declaration import declared
from .._core.kinds import (
    Advanced,
    Array,
    Boundary,
    ChannelAxis,
    Image,
    Number,
    Spacing,
    Strength,
)
from .._core.monitor import checkpoint
from .._core.simd import exp2_negative, load, maximum, spread, store
from .._core.threads import bands, inlined, kernel
from .._core.tiles import Tiling
from .._core.volume import Volume
from .._noise.stabilise import Gain, NoiseModel, Offset, Stabilised

_LANES = 64
_OWN_WEIGHT = 0.3


@declared
def denoise_nlm(
    image: Image,
    *,
    sigma: Strength = None,
    smoothing: Annotated[float, Number(0.01, 10)] = 1.0,
    patch_size: Annotated[int, Number(1, 21, integer=True, unit="px"), Advanced()] = 5,
    search_size: Annotated[int | None, Number(1, 101, integer=True, unit="px"), Advanced()] = None,
    boundary: Boundary = "reflect",
    noise_model: NoiseModel = "gaussian",
    gain: Gain = None,
    offset: Offset = None,
    spacing: Spacing = None,
    channel_axis: ChannelAxis = None,
) -> Array:
    """Average each patch with the similar patches around it.

    Two patches whose mean squared difference is d² weigh exp(−max(d² / 2σ² − 1, 0) / h), and a
    patch itself 0.3. Every pixel is the weighted mean over all the patches that hold it. The width
    h is 6 · smoothing² · √(2 / (n · m)), for n samples in a patch and m places searched. Channels
    share their weights.

    Parameters
    ----------
    image
        The noisy image.
    sigma
        The noise's standard deviation. By default it is measured.
    smoothing
        Above 1, less similar patches count too.
    patch_size
        Width of a patch, in pixels of the finest axis, rounded up to an odd number.
    search_size
        Width of the window that is searched, likewise. By default 11 in a plane and 7 in a volume.

    Returns
    -------
    numpy.ndarray
        The denoised image.

    References
    ----------
    Buades, Coll and Morel (2011), Non-local means denoising, Image Processing On Line 1.

    Examples
    --------
    >>> import numpy as np
    >>> stripes = np.tile([0.0, 0.0, 100.0], (40, 14))
    >>> noisy = stripes + np.random.default_rng(0).normal(0, 10, stripes.shape)
    >>> bool((denoise_nlm(noisy, sigma=10) - stripes).std() < 3)
    True
    """
    volume = Volume.of(image, channel_axis, spacing, copies=3)
    stable = Stabilised(volume, noise_model, gain, offset)
    search_size = stable.default("search_size", search_size, 7 if volume.data.shape[1] > 1 else 11)
    sigma = stable.settle("sigma", sigma, lambda noise: noise.sigma)
    if sigma == 0:
        return volume.finish(volume.data)
    patch, search = (
        (0,) * (3 - volume.ndim) + nlm_radii(size, volume.steps)
        for size in (patch_size, search_size)
    )
    return stable.finish(_filter(stable.volume.filled(), sigma, smoothing, patch, search, boundary))


def nlm_radii(size: int, steps: Sequence[float]) -> tuple[int, ...]:
    """Return a window's radius along each axis."""
    return tuple(int((size // 2 + 0.5) / step) for step in steps)


def _filter(
    data: Array,
    sigma: float,
    smoothing: float,
    patch: Sequence[int],
    search: Sequence[int],
    boundary: str,
) -> Array:
    margins = [2 * p + s for p, s in zip(patch, search, strict=True)]
    tiling = Tiling(data.shape, (24, 48, 64) if margins[0] else (1, 128, 128), margins)
    positions = np.indices([2 * radius + 1 for radius in search]).reshape(3, -1).T - search
    # A pair of patches weighs the same in both directions, so half of the offsets are enough.
    offsets = (positions @ tiling.strides)[len(positions) // 2 + 1 :]
    boxes = np.array(
        [(r, s) for r, s in zip(patch, tiling.strides, strict=True) if r], int
    ).reshape(-1, 2)
    pixels = math.prod(2 * radius + 1 for radius in patch)
    samples = pixels * len(data)
    width = 6 * smoothing**2 * math.sqrt(2 / (samples * len(positions)))
    scale = min(
        1 / (sigma * math.sqrt(2 * samples * width * math.log(2))), float(np.finfo(data.dtype).max)
    )
    expected = 1 / (width * math.log(2))

    def filter_tile(tile: Array) -> Array:
        sums, scratch = tiling.allocate(len(tile) + 1, tile), tiling.allocate(2, tile)
        for band in bands(len(offsets), 1e8 / tile.size):
            checkpoint()
            _accumulate(
                tile,
                tiling.first,
                tiling.last,
                offsets[slice(*band)],
                boxes,
                scale,
                expected,
                scratch,
                sums,
            )
        sums[:-1] /= sums[-1] + pixels * _OWN_WEIGHT
        sums[:-1] += tile
        return sums[:-1]

    return tiling.map(data, boundary, filter_tile)


@kernel
def _accumulate(
    tile: Array,
    first: int,
    last: int,
    offsets: Array,
    boxes: Array,
    scale: float,
    expected: float,
    scratch: Array,
    sums: Array,
) -> None:
    """Add each offset's weighted differences to `sums`' first rows, its weights to the last."""
    channels, size = tile.shape
    extent = 0
    for axis in range(len(boxes)):
        extent += boxes[axis, 0] * boxes[axis, 1]
    for offset in offsets:
        start, stop = first - offset - 2 * extent, last + 2 * extent
        for at in range(_aligned(start), stop, _LANES):
            squares = spread(0, load(tile, at, _LANES))
            for channel in range(channels):
                here = channel * size + at
                gap = (load(tile, here + offset, _LANES) - load(tile, here, _LANES)) * scale
                squares += gap * gap
            store(scratch, at, squares)
        held = _sum_boxes(scratch, 0, start, stop, boxes)
        start, stop = start + extent, stop - extent
        for at in range(held + _aligned(start), held + stop, _LANES):
            store(scratch, at, exp2_negative(maximum(load(scratch, at, _LANES) - expected, 0)))
        held = _sum_boxes(scratch, held, start, stop, boxes)
        for at in range(_aligned(first), last, _LANES):
            ahead, behind = (
                load(scratch, held + at, _LANES),
                load(scratch, held + at - offset, _LANES),
            )
            for channel in range(channels):
                here = channel * size + at
                centre = load(tile, here, _LANES)
                change = load(sums, here, _LANES) + ahead * (
                    load(tile, here + offset, _LANES) - centre
                )
                store(sums, here, change + behind * (load(tile, here - offset, _LANES) - centre))
            here = channels * size + at
            store(sums, here, load(sums, here, _LANES) + ahead + behind)


@inlined
def _aligned(index: int) -> int:
    return index & ~15


@kernel
def _sum_boxes(scratch: Array, held: int, start: int, stop: int, boxes: Array) -> int:
    """Sum over patches, passing between the two rows. Return where the result's row starts."""
    for axis in range(len(boxes)):
        radius, stride = boxes[axis, 0], boxes[axis, 1]
        start, stop = start + radius * stride, stop - radius * stride
        other = scratch.shape[1] - held
        for at in range(_aligned(start), stop, _LANES):
            total = load(scratch, held + at, _LANES)
            for k in range(1, radius + 1):
                total += load(scratch, held + at - k * stride, _LANES)
                total += load(scratch, held + at + k * stride, _LANES)
            store(scratch, other + at, total)
        held = other
    return held
