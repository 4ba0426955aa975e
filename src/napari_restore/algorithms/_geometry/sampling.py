"""Reads an image between its pixels, with weights that are polynomials of the offset."""

import functools
import math
from typing import Annotated, Any, Literal, TypeAlias

import numpy as np

from .._core.borders import pad
from .._core.kinds import Array, Help
from .._core.monitor import silently
from .._core.simd import load, peek, spread, store, total
from .._core.threads import inlined, kernel
from .._filter.lines import exponential_along

Interpolation: TypeAlias = Annotated[
    Literal["nearest", "linear", "cubic", "shannon"],
    Help(
        "The nearest pixel, which keeps the dtype and the values; linear; "
        "the interpolating cubic B-spline; or band-limited."
    ),
]

_SINC_TAPS = 16
_SPLINE_POLE = math.sqrt(3) - 2
_SPLINE_TAIL = 28  # beyond this, the spline of an image with zeros around it is under rounding
_BOUNDARIES = ("reflect", "periodic", "constant")


@functools.cache
def _polynomials(interpolation: str) -> Array:
    """Return the coefficients of each tap's weight, one row for each power from the highest."""
    if interpolation == "linear":
        return np.array([[0, -1, 1, 0], [0, 1, 0, 0]], float)
    if interpolation == "cubic":
        return np.array([[-1, 3, -3, 1], [3, -6, 3, 0], [-3, 0, 3, 0], [1, 4, 1, 0]]) / 6
    offsets = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2
    distances = offsets[:, np.newaxis] - np.arange(1 - _SINC_TAPS // 2, 1 + _SINC_TAPS // 2)
    weights = np.sinc(distances) * np.i0(7 * np.sqrt(1 - (2 * distances / _SINC_TAPS) ** 2))
    return np.polyfit(offsets, weights / weights.sum(axis=1, keepdims=True), len(offsets) - 1)


class Sampler:
    """Reads (C, Z, Y, X) data at points along its last `ndim` axes. Shannon is a windowed sinc."""

    def __init__(self, data: Array, ndim: int, interpolation: str, boundary: str) -> None:
        self._boundary = _BOUNDARIES.index(boundary)
        self._polynomials = _polynomials(interpolation).astype(data.dtype)
        self._lengths = np.array(data.shape[-3:] if ndim == 3 else (1, *data.shape[-2:]))
        self._margin = self._polynomials.shape[1] + _SPLINE_TAIL * (
            interpolation == "cubic" and boundary == "constant"
        )
        images = data if ndim == 3 else data.reshape(-1, 1, *data.shape[-2:])
        margins = [(0, 0), (self._margin * (ndim == 3),) * 2, *[(self._margin,) * 2] * 2]
        if boundary == "constant":
            images = pad(images, margins, boundary)
        if interpolation == "cubic":
            is_copy = boundary == "constant"
            for axis in range(1 if ndim == 3 else 2, 4):
                with silently():
                    images = exponential_along(
                        images, axis, _SPLINE_POLE, boundary, in_place=is_copy
                    )
                is_copy = True
        self._coefficients = images if boundary == "constant" else pad(images, margins, boundary)

    def __call__(self, coordinates: Array) -> Array:
        """Return (images, N) values at (ndim, N) coordinates."""
        values = np.empty((len(self._coefficients), coordinates.shape[1]), self._coefficients.dtype)
        taps = self._polynomials.shape[1]
        scratch = np.empty(2 * taps, values.dtype)
        arguments = (self._coefficients, coordinates, self._lengths, self._margin, self._boundary)
        (_sample_short if taps == 4 else _sample_long)(
            *arguments, self._polynomials, scratch, values
        )
        return values


@kernel
def _sample_short(
    coefficients: Array,
    coordinates: Array,
    lengths: Array,
    margin: int,
    boundary: int,
    polynomials: Array,
    scratch: Array,
    values: Array,
) -> None:
    _sample(
        coefficients,
        coordinates,
        lengths,
        margin,
        boundary,
        polynomials,
        scratch,
        values,
        4,
        load(scratch, 0, 4),
    )


@kernel
def _sample_long(
    coefficients: Array,
    coordinates: Array,
    lengths: Array,
    margin: int,
    boundary: int,
    polynomials: Array,
    scratch: Array,
    values: Array,
) -> None:
    like = load(scratch, 0, _SINC_TAPS)
    _sample(
        coefficients,
        coordinates,
        lengths,
        margin,
        boundary,
        polynomials,
        scratch,
        values,
        _SINC_TAPS,
        like,
    )


@inlined
def _sample(
    coefficients: Array,
    coordinates: Array,
    lengths: Array,
    margin: int,
    boundary: int,
    polynomials: Array,
    scratch: Array,
    values: Array,
    taps: int,
    like: Any,
) -> None:
    images, depth, height, width = coefficients.shape
    ndim, count = coordinates.shape
    for i in range(count):
        y, weights = _taps(
            peek(coordinates, (ndim - 2) * count + i),
            lengths[1],
            margin,
            boundary,
            polynomials,
            taps,
            like,
        )
        store(scratch, 0, weights)
        x, along_x = _taps(
            peek(coordinates, (ndim - 1) * count + i),
            lengths[2],
            margin,
            boundary,
            polynomials,
            taps,
            like,
        )
        start = y * width + x
        if ndim == 3:
            z, weights = _taps(
                coordinates[0, i], lengths[0], margin, boundary, polynomials, taps, like
            )
            store(scratch, taps, weights)
            start += z * height * width
        for image in range(images):
            at = start + image * depth * height * width
            if ndim == 3:
                sums = spread(0, like)
                for k in range(taps):
                    sums += _column(
                        coefficients, at + k * height * width, width, scratch, taps, like
                    ) * peek(scratch, taps + k)
            else:
                sums = _column(coefficients, at, width, scratch, taps, like)
            values[image, i] = total(sums * along_x)


@inlined
def _column(coefficients: Array, at: int, width: int, weights: Array, taps: int, like: Any) -> Any:
    sums = load(coefficients, at, like) * peek(weights, 0)
    for j in range(1, taps):
        sums += load(coefficients, at + j * width, like) * peek(weights, j)
    return sums


@inlined
def _taps(
    position: float,
    length: int,
    margin: int,
    boundary: int,
    polynomials: Array,
    taps: int,
    like: Any,
) -> tuple[int, Any]:
    """Return the padded index of the first tap, and the weights."""
    if not -0.5 <= position <= length - 0.5:
        if boundary == 2 or not abs(position) < 1e15:
            reach = margin - taps // 2
            position = min(position, length - 1.0 + reach) if position > -reach else -float(reach)
        else:
            period = length * (2 - boundary)
            position -= period * np.floor((position + 0.5) / period)
            position = min(position, 2 * length - 1 - position)
    whole = np.floor(position)
    offset = spread(position - whole, like)
    weights = load(polynomials, 0, like)
    for power in range(1, len(polynomials)):
        weights = weights * offset + load(polynomials, power * taps, like)
    return int(whole) + margin + 1 - taps // 2, weights


def nearest(data: Array, coordinates: Array, boundary: str) -> Array:
    """Return what a `Sampler` would, from the nearest pixels of data of any dtype."""
    lengths = data.shape[-len(coordinates) :]
    indices, inside = [], np.ones(coordinates.shape[1], bool)
    for axis, length in zip(coordinates, lengths, strict=True):
        index = np.floor(np.clip(np.nan_to_num(axis, nan=1e15), -1e15, 1e15) + 0.5).astype(np.intp)
        inside &= (index >= 0) & (index < length)
        index %= length if boundary == "periodic" else 2 * length
        indices.append(np.minimum(index, 2 * length - 1 - index))
    values: Array = data.reshape(-1, *lengths)[:, *indices]
    if boundary == "constant":
        values[:, ~inside] = 0
    return values
