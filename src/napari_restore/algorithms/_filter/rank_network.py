"""Order statistics of small windows, by a sorting network that runs on many pixels at once.

One network serves a column of several outputs. What their windows share is sorted once, and each
merge drops the values that can no longer be the wanted rank (Adams 2021, "Fast median filters
using separable sorting networks"). The network is data, so one kernel serves every window.
"""

import functools
import itertools
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from .._core.borders import OUTSIDE
from .._core.kinds import Array
from .._core.simd import aligned_zeros, load, maximum, minimum, store
from .._core.threads import bands, kernel, run_tasks

_LANES = 128
_UNUSED = -1

Offset: TypeAlias = tuple[int, int, int]


def rank_by_network(data: Array, footprint: Array, rank: int, indices: tuple[Array, ...]) -> Array:
    """Filter (C, Z, Y, X) data. `indices` holds the `source_indices` of each padded axis."""
    network = _plan(footprint.shape, footprint.tobytes(), rank)
    result = np.empty_like(data)
    channels, depth, height, width = data.shape
    column = len(network.outputs)
    cost = (len(network.program) + 4 * column) * max(width, _LANES) * data.itemsize
    groups = -(-height // column)

    def filter_band(task: tuple[int, tuple[int, int]]) -> None:
        channel, (first, last) = task
        buffer = aligned_zeros(network.buffer_size, data.dtype)
        _run(
            data[channel],
            result[channel],
            indices,
            first,
            last,
            network.patch_shape,
            network.program,
            network.outputs,
            buffer,
        )

    tasks = list(itertools.product(range(channels), bands(depth * groups, (1 << 25) / cost)))
    run_tasks(filter_band, tasks, progress=True)
    return result


@dataclass(frozen=True)
class _Network:
    """Instructions (left, right, lower, higher): offsets into a buffer that starts with a patch."""

    program: Array
    outputs: Array
    patch_shape: tuple[int, int, int]
    buffer_size: int


class _Builder:
    """Collects comparators. A value is a pixel's offset, or the number of a comparator's output."""

    def __init__(self) -> None:
        self.comparators: dict[tuple[object, object], int] = {}

    def compare(self, left: object, right: object) -> list[object]:
        number = self.comparators.setdefault((left, right), len(self.comparators))
        return [2 * number, 2 * number + 1]

    def merge(self, left: list[object], right: list[object]) -> list[object]:
        """Batcher's odd-even merge, for any two lengths."""
        if not left or not right:
            return left or right
        if len(left) == len(right) == 1:
            return self.compare(left[0], right[0])
        even, odd = self.merge(left[::2], right[::2]), self.merge(left[1::2], right[1::2])
        merged = even[:1]
        for pair in zip(odd, even[1:], strict=False):
            merged += self.compare(*pair)
        return merged + odd[len(even) - 1 :] + even[len(odd) + 1 :]

    def sort(self, pixels: list[Offset]) -> list[object]:
        """Sort pixels in (y, z, x) order, splitting between rows so that rows are sorted once."""
        if len(pixels) <= 1:
            return list(pixels)
        breaks = [i for i in range(1, len(pixels)) if pixels[i][0] != pixels[i - 1][0]]
        middle = min(breaks or [len(pixels) // 2], key=lambda i: abs(2 * i - len(pixels)))
        return self.merge(self.sort(pixels[:middle]), self.sort(pixels[middle:]))

    def select(
        self, windows: list[set[Offset]], rank: int, candidates: list[object]
    ) -> list[object]:
        """Return the value of the given rank among the candidates and each window's pixels."""
        shared = set.intersection(*windows)
        merged = self.merge(candidates, self.sort(sorted(shared)))
        rest = [window - shared for window in windows]
        dropped = max(0, rank - len(rest[0]))
        candidates = merged[dropped : rank + 1]
        if len(windows) == 1:
            return candidates
        halves = rest[: len(rest) // 2], rest[len(rest) // 2 :]
        return [value for half in halves for value in self.select(half, rank - dropped, candidates)]


@functools.lru_cache(maxsize=32)
def _plan(shape: tuple[int, int, int], pixels: bytes, rank: int) -> _Network:
    offsets = np.argwhere(np.frombuffer(pixels, bool).reshape(shape)).tolist()
    column = 8 if shape[1] > 1 else 1
    builder = _Builder()
    windows = [{(y + row, z, x) for z, y, x in offsets} for row in range(column)]
    outputs = builder.select(windows, rank, [])

    # Keep the comparators that lead to an output, and note where each value is last read.
    last_read: dict[object, int] = dict.fromkeys(outputs, _UNUSED)
    needed = []
    for pair, number in reversed(builder.comparators.items()):
        if 2 * number in last_read or 2 * number + 1 in last_read:
            needed.append((pair, number))
            for value in pair:
                last_read.setdefault(value, number)

    patch_shape = (shape[0], shape[1] + column - 1, _LANES + -(-shape[2] // 64) * 64)
    places: dict[object, int] = {
        (y, z, x): (z * patch_shape[1] + y) * patch_shape[2] + x for y, z, x in set.union(*windows)
    }
    size = int(np.prod(patch_shape))
    free: list[int] = []
    program = []
    for pair, number in reversed(needed):
        free += [places[v] for v in pair if isinstance(v, int) and last_read[v] == number]
        for value in (2 * number, 2 * number + 1):
            if value not in last_read:
                places[value] = _UNUSED
            elif free:
                places[value] = free.pop()
            else:
                places[value], size = size, size + _LANES
        program.append([places[value] for value in (*pair, 2 * number, 2 * number + 1)])
    return _Network(
        np.array(program, np.int32).reshape(-1, 4),
        np.array([places[value] for value in outputs]),
        patch_shape,
        size,
    )


@kernel
def _run(
    source: Array,
    result: Array,
    indices: tuple[Array, ...],
    first: int,
    last: int,
    patch_shape: tuple[int, int, int],
    program: Array,
    outputs: Array,
    buffer: Array,
) -> None:
    _, height, width = source.shape
    groups = -(-height // len(outputs))
    for group in range(first, last):
        z, top = group // groups, group % groups * len(outputs)
        for left in range(0, width, _LANES):
            _gather(source, indices, z, top, left, patch_shape, buffer)
            for i in range(len(program)):
                a, b = load(buffer, program[i, 0], _LANES), load(buffer, program[i, 1], _LANES)
                lower, higher = program[i, 2], program[i, 3]
                if lower != _UNUSED:
                    store(buffer, lower, minimum(a, b))
                if higher != _UNUSED:
                    store(buffer, higher, maximum(b, a))
            for row in range(min(len(outputs), height - top)):
                if left + _LANES <= width:
                    start = (z * height + top + row) * width + left
                    store(result, start, load(buffer, outputs[row], _LANES))
                else:
                    for x in range(width - left):
                        result[z, top + row, left + x] = buffer[outputs[row] + x]


@kernel
def _gather(
    source: Array,
    indices: tuple[Array, ...],
    z: int,
    top: int,
    left: int,
    patch_shape: tuple[int, int, int],
    buffer: Array,
) -> None:
    _, height, width = source.shape
    planes, rows, columns = indices
    margin = len(columns) - width
    count = min(_LANES + margin, len(columns) - left)
    start = left - (margin + 1) // 2
    # Positions `inner` to `outer` of the patch lie inside the image, and copy as whole vectors.
    inner, outer = max(0, -start), min(count, width - start)
    if outer - inner < 32:
        inner = outer = count
    for dz in range(patch_shape[0]):
        for dy in range(min(patch_shape[1], len(rows) - top)):
            at = (dz * patch_shape[1] + dy) * patch_shape[2]
            plane, row = planes[z + dz], rows[top + dy]
            if plane == OUTSIDE or row == OUTSIDE:
                for x in range(count):
                    buffer[at + x] = 0
                continue
            origin = (plane * height + row) * width + start
            for block in range(inner, outer, 32):
                x = min(block, outer - 32)
                store(buffer, at + x, load(source, origin + x, 32))
            for edge in range(count - (outer - inner)):
                x = edge if edge < inner else edge + outer - inner
                column = columns[left + x]
                buffer[at + x] = 0 if column == OUTSIDE else source[plane, row, column]
