"""Minimises ‖psf ∗ u − f‖² + Σ weight · |∇u|² over all of the scene that a plane's pixels see.

On a periodic grid the minimum is a filter. Thin bands of unknowns along the frame's four sides make
the grid behave as an open one: the blurred values just beyond the frame (Reeves 2005), and a jump
that cancels the difference across the scene's edge. The least energy is quadratic in them. A band
is the same all along its length, so it is solved exactly for each frequency, and conjugate
gradients need only settle the corners.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import fft

from .._core import fourier
from .._core.kinds import Array
from .._core.memory import require_memory
from .._core.sums import dot
from .._core.threads import bands, kernel, run_tasks
from .._core.transfer import transfer
from .._solvers.conjugate_gradients import conjugate_gradients
from .blur import extend_smoothly
from .linear import power

_WIDEST_PSF = 64
_TOLERANCE = 1e-8


def suits_free_plane(image: Array, psf: Array, strength: float) -> bool:
    """Tell whether the bands are thin, and the strength is within the dtype's digits."""
    rounding = float(np.finfo(image.dtype).eps)
    is_plane = image.shape[1] == 1 and min(image.shape[2:]) > 1
    return is_plane and max(psf.shape[2:]) <= _WIDEST_PSF and 8 * rounding < strength < 100


def solve_free_plane(image: Array, psf: Array, weights: Sequence[float], unit: float) -> Array:
    """Return a scene with the frame in its first corner. `weights` are those along Y and X."""
    plane = _Plane(image.shape, psf, weights)
    guess = extend_smoothly(image, (1, *plane.grid))
    unknowns = np.zeros(plane.size, image.dtype)
    slope, energy = plane.slope(unknowns, guess)
    conjugate_gradients(
        lambda direction: plane.slope(direction)[0],
        plane.solve_bands,
        unknowns,
        -slope,
        energy=energy,
        tolerance=_TOLERANCE,
        unit=unit,
    )
    return plane.scene(unknowns, guess)


class _Plane:
    """The unknowns are flat. For each axis they are (channel, side, line, length of a line).

    The lines of a side are the changes to its blurred values, and last its jump.
    """

    def __init__(self, shape: Sequence[int], psf: Array, weights: Sequence[float]) -> None:
        sizes, self._real = psf.shape[2:], psf.dtype
        # A line between the two sides' bands is held fixed, which anchors the rest of the padding.
        self.grid = grid = tuple(
            fft.next_fast_len(n + 2 * k - 1, real=True)
            for n, k in zip(shape[2:], sizes, strict=True)
        )
        self._shapes = [(shape[0], 2, k, n) for k, n in zip(sizes, grid[::-1], strict=True)]
        self.size = int(np.prod(self._shapes, axis=1).sum())
        require_memory(4.0 * self.size * max(sizes) * psf.itemsize, "Deconvolving with this PSF")
        self._response = transfer(psf, (1, *grid))[:, 0]
        self._lines, self._seams = [], []
        angles = fourier.frequencies((1, *grid))[1:]
        for n, k, weight, angle in zip(shape[2:], sizes, weights, angles, strict=True):
            self._lines.append(np.array([np.arange(n, n + k - 1), np.arange(1 - k, 0)]))
            edges = np.array([[n - 1 + k // 2], [k // 2 - k]])
            waves = np.exp(1j * angle.ravel() * edges) * (np.exp(1j * angle.ravel()) - 1)
            self._seams.append((np.sqrt(weight) * waves).astype(self._response.dtype))
        along = power(self._seams[0][0])[:, np.newaxis], power(self._seams[1][0])
        self._gain = 1 / (power(self._response) + along[0] + along[1])
        self._cost = (along[0] + along[1]) * self._gain
        self._inverses = [self._invert_bands(axis, along[axis]) for axis in (0, 1)]

    def _invert_bands(self, axis: int, roughness: Array) -> Array:
        """Return the inverses of an axis's bands, as (channel, side, frequency, line, line)."""

        def across(spectrum: Array) -> Array:
            """Transform back across the band only, to (channel, frequency, distance)."""
            if axis == 0:
                return np.asarray(fft.ifft(spectrum, axis=1)).swapaxes(1, 2)
            return np.asarray(fft.rfft(fft.irfft2(spectrum, self.grid), axis=1))

        lines, (_, _, size, length) = self._lines[axis], self._shapes[axis]
        blocks = np.empty((len(self._gain), 2, length // 2 + 1, size, size), self._response.dtype)
        seams = np.expand_dims(self._seams[axis].conj(), 2 - axis)
        spectra = [self._cost, 1 - roughness * self._gain]
        spectra += [-self._response * self._gain * seam for seam in seams]
        among_lines, own, *with_jumps = run_tasks(across, spectra)
        blocks[..., :-1, :-1] = among_lines[:, np.newaxis, :, lines[0][:, np.newaxis] - lines[0]]
        blocks[..., -1, -1] = own[:, np.newaxis, :, 0]
        for side, with_jump in enumerate(with_jumps):
            blocks[:, side, :, :-1, -1] = with_jump[..., lines[side]]
        blocks[..., -1, :-1] = blocks[..., :-1, -1].conj()
        ridge, flat = 3 * np.finfo(self._real).eps * np.eye(size), blocks.reshape(-1, size, size)

        def invert(band: tuple[int, int]) -> None:
            flat[slice(*band)] = np.linalg.inv(flat[slice(*band)] + ridge)

        run_tasks(invert, bands(len(flat), 2e5 / size**2))
        return blocks

    def _split(self, unknowns: Array) -> list[Array]:
        parts = np.split(unknowns, [int(np.prod(self._shapes[0]))])
        return [part.reshape(shape) for part, shape in zip(parts, self._shapes, strict=True)]

    def solve_bands(self, slope: Array) -> Array:
        """Return the sum of the steps that would each bring one band to its minimum."""
        steps = np.empty_like(slope)
        for source, target, inverses in zip(
            self._split(slope), self._split(steps), self._inverses, strict=True
        ):
            spectrum = np.ascontiguousarray(fft.rfft(source).swapaxes(2, 3))
            spectrum = (inverses @ spectrum[..., np.newaxis])[..., 0]
            target[...] = fft.irfft(spectrum.swapaxes(2, 3), source.shape[3])
        return steps

    def _blurred(self, unknowns: Array, guess: Array | None) -> Array:
        rows, columns = self._split(unknowns)
        blurred = (
            np.zeros((len(rows), 1, *self.grid), self._real) if guess is None else guess.copy()
        )
        blurred[:, 0][:, self._lines[0]] += rows[:, :, :-1]
        blurred[:, 0].swapaxes(1, 2)[:, self._lines[1]] += columns[:, :, :-1]
        return blurred

    def _filter(self, unknowns: Array, blurred: Array, *, to_scene: bool) -> tuple[Array, ...]:
        """Return the best scene or its residual, and its differences across the seams."""
        rows, columns = self._split(unknowns)
        spectrum, (height, width) = fourier.forward(blurred), self.grid
        jumps = fft.rfft(rows[:, :, -1]), fft.fft(columns[:, :, -1])
        row_bands = bands(height, 2e5 / width)
        across_rows = np.zeros((len(rows), len(row_bands), *jumps[0].shape[1:]), spectrum.dtype)
        across_columns = np.empty_like(jumps[1])
        # Each column of the half spectrum stands for two, bar the first and an even width's last.
        counts = np.where(2 * np.arange(spectrum.shape[3]) % width, 2, 1).astype(self._real)
        seams = (*self._seams, self._seams[1] * counts)

        def filter_band(task: tuple[int, int]) -> None:
            channel, band = task
            own = channel % len(self._gain)
            _filter_rows(
                spectrum[channel, 0],
                (self._response[own], self._gain[own], self._cost[own]),
                seams,
                (jumps[0][channel], jumps[1][channel]),
                (across_rows[channel, band], across_columns[channel]),
                row_bands[band],
                to_scene,
            )

        run_tasks(filter_band, list(itertools.product(range(len(rows)), range(len(row_bands)))))
        return (
            fourier.inverse(spectrum, width),
            fft.irfft(across_rows.sum(axis=1), width) / height,
            fft.ifft(across_columns).real / width,
        )

    def slope(self, unknowns: Array, guess: Array | None = None) -> tuple[Array, float]:
        """Return half the energy's gradient, and the energy. No guess stands for a black image."""
        blurred = self._blurred(unknowns, guess)
        residual, *differences = self._filter(unknowns, blurred, to_scene=False)
        slope, energy = np.empty_like(unknowns), dot(residual, blurred)
        for axis, (given, part) in enumerate(
            zip(self._split(unknowns), self._split(slope), strict=True)
        ):
            part[:, :, :-1] = residual[:, 0].swapaxes(1, 1 + axis)[:, self._lines[axis]]
            part[:, :, -1] = given[:, :, -1] - differences[axis]
            energy += dot(part[:, :, -1], given[:, :, -1])
        return slope, energy

    def scene(self, unknowns: Array, guess: Array) -> Array:
        """Return the best scene, on the whole grid."""
        return self._filter(unknowns, self._blurred(unknowns, guess), to_scene=True)[0]


@kernel
def _filter_rows(
    spectrum: Array,
    filters: tuple[Array, Array, Array],
    seams: tuple[Array, Array, Array],
    jumps: tuple[Array, Array],
    differences: tuple[Array, Array],
    band: tuple[int, int],
    to_scene: bool,
) -> None:
    (response, gain, cost), (y_seams, x_seams, x_counted) = filters, seams
    (row_jumps, column_jumps), (across_rows, across_columns) = jumps, differences
    for y in range(*band):
        lower, upper = y_seams[0, y], y_seams[1, y]
        right, left = column_jumps[0, y], column_jumps[1, y]
        at_right = at_left = right - right
        for x in range(spectrum.shape[1]):
            force = lower.conjugate() * row_jumps[0, x] + upper.conjugate() * row_jumps[1, x]
            force += x_seams[0, x].conjugate() * right + x_seams[1, x].conjugate() * left
            scene = (response[y, x].conjugate() * spectrum[y, x] + force) * gain[y, x]
            across_rows[0, x] += scene * lower
            across_rows[1, x] += scene * upper
            at_right += scene * x_counted[0, x]
            at_left += scene * x_counted[1, x]
            # The blurred values less the scene's image, in a form that does not cancel.
            residual = spectrum[y, x] * cost[y, x] - response[y, x] * force * gain[y, x]
            spectrum[y, x] = scene if to_scene else residual
        across_columns[0, y], across_columns[1, y] = at_right, at_left
