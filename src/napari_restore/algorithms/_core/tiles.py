"""Runs a kernel on small padded tiles, flattened so that a neighbour is a fixed offset away."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .borders import OUTSIDE, source_indices
from .kinds import Array
from .simd import aligned_zeros
from .threads import bands, run_tasks

LANES = 16


class Tiling:
    """Tiles of one padded shape over (C, Z, Y, X) data. Rows are whole vectors long."""

    def __init__(self, shape: Sequence[int], size: Sequence[float], margins: Sequence[int]) -> None:
        self._spans = [bands(length, side) for length, side in zip(shape[1:], size, strict=True)]
        self.margins = tuple(margins)
        self.inner = tuple(max(stop - start for start, stop in spans) for spans in self._spans)
        depth, height, width = (n + 2 * m for n, m in zip(self.inner, margins, strict=True))
        self.padded = (depth, height, -(-width // LANES) * LANES)
        self.strides = np.array([height * self.padded[2], self.padded[2], 1])
        # Vectors overrun both ends of a tile a little.
        self.guard = 8 * LANES
        self.size = math.prod(self.padded) + 2 * self.guard
        self.first = self.guard + int(self.strides @ margins)
        self.last = self.first + int(self.strides @ np.subtract(self.inner, 1)) + 1
        self.rows = self.first + np.indices(self.inner[:2]).reshape(2, -1).T @ self.strides[:2]

    def allocate(self, count: int, like: Array) -> Array:
        """Return `count` tiles of zeros, one to a row."""
        return aligned_zeros(count * self.size, like.dtype).reshape(count, self.size)

    def map(self, data: Array, boundary: str, work: Callable[[Array], Array]) -> Array:
        """Return the image made of ``work(tile)``, which maps (C, size) to the same layout."""
        result = np.empty_like(data)
        indices = [
            source_indices(length, margin, padded, boundary)
            for length, margin, padded in zip(
                data.shape[1:], self.margins, self.padded, strict=True
            )
        ]

        def run(box: tuple[tuple[int, int], ...]) -> None:
            tile = self.allocate(len(data), data)
            sources = [
                i[start : start + n]
                for i, (start, _), n in zip(indices, box, self.padded, strict=True)
            ]
            self._unflatten(tile)[...] = _gather(data, sources)
            inner = (
                slice(m, m + stop - start)
                for m, (start, stop) in zip(self.margins, box, strict=True)
            )
            result[:, *(slice(*span) for span in box)] = self._unflatten(work(tile))[:, *inner]

        run_tasks(run, list(itertools.product(*self._spans)), progress=True)
        return result

    def _unflatten(self, tile: Array) -> Array:
        return tile[:, self.guard : -self.guard].reshape(len(tile), *self.padded)


def _gather(data: Array, sources: Sequence[Array]) -> Array:
    """Index each axis, through a slice first so that only the tile's own pixels are copied."""
    lows = [max(int(source.min()), 0) for source in sources]
    part = data[
        :, *(slice(low, source.max() + 1) for low, source in zip(lows, sources, strict=True))
    ]
    for axis, (source, low) in enumerate(zip(sources, lows, strict=True), 1):
        if len(source) != part.shape[axis] or (source != np.arange(low, low + len(source))).any():
            part = part.take(source - low, axis, mode="clip")
            np.moveaxis(part, axis, 0)[source == OUTSIDE] = 0
    return part
