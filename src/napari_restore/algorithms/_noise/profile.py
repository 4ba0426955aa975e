"""Measures how noise depends on brightness and on frequency.

The flattest blocks are found from some of their cosine coefficients and measured on the others,
so that picking them does not bias the measure (Ponomarenko et al. 2007; Colom and Buades 2013).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from .._core.kinds import Array
from .._core.monitor import checkpoint
from .blocks import Blocks, sample_blocks


@dataclass(frozen=True)
class NoiseProfile:
    """Noise whose variance is gain · mean + offset, except where the sensor clips."""

    sigma: float
    gain: float
    offset: float
    levels: Array  # with `deviations`, the noise as it is seen, clipping included
    deviations: Array
    spectrum: Array | None = None  # variance of each 8×8 cosine coefficient, if not white; mean 1

    @classmethod
    def white(cls, sigma: float) -> "NoiseProfile":
        """Return the profile of white Gaussian noise."""
        return cls(sigma, 0.0, sigma * sigma, np.zeros(1), np.array([sigma]))

    def deviation_at(self, levels: Array) -> Array:
        """Return the standard deviation of pixels whose means are `levels`."""
        return np.asarray(np.interp(levels, self.levels, self.deviations))

    def simulate(self, shape: tuple[int, ...]) -> Array:
        """Return seeded noise of variance 1, correlated along Y and X as this noise is."""
        # No seed that a user might have simulated the image's own noise with.
        noise = np.random.default_rng(0x5EED_0F_57E1).standard_normal(shape)
        if self.spectrum is None:
            return noise
        frequencies = np.meshgrid(*(np.arange(n) * 8 / n for n in shape[-2:]), indexing="ij")
        power = ndimage.map_coordinates(self.spectrum, frequencies, order=1, mode="nearest")
        return np.asarray(fft.idctn(noise * np.sqrt(power), axes=(-2, -1), norm="ortho"))


def measure_noise(data: Array, *, white: bool = False) -> NoiseProfile:
    """Measure the noise of (C, Z, Y, X) data, in which missing pixels are not finite.

    With `white`, only its highest frequencies count.
    """
    blocks = sample_blocks(data)
    if blocks is None:
        return NoiseProfile.white(0.0)
    checkpoint()
    rows, columns = np.indices(blocks.shape).reshape(2, -1)
    radius = np.hypot(rows * 8 / blocks.shape[0], columns * 8 / blocks.shape[1])
    high = radius > min(6, 0.7 * radius.max())
    curve = _fit_curve(blocks, blocks.powers, (radius > 1) & ~high, high)
    spectrum = None
    if not white and blocks.shape == (8, 8) and curve.variances.min() > 0:
        odd = (rows + columns) % 2 == 1
        spectrum = _find_correlation(blocks, curve, radius, odd)
        if spectrum is not None:
            strong = spectrum > 0.3
            picking, measured = (radius > 0) & ~odd & strong, (radius > 3) & odd & strong
            if picking.any() and measured.any():
                curve = _fit_curve(blocks, blocks.powers / spectrum, picking, measured)
            spectrum = spectrum.reshape(8, 8)
    variance = np.interp(blocks.means, curve.levels, curve.variances).mean()
    gain = curve.gain * blocks.span
    return NoiseProfile(
        sigma=math.sqrt(variance) * blocks.span,
        gain=gain,
        offset=curve.offset * blocks.span * blocks.span - gain * blocks.low,
        levels=curve.levels * blocks.span + blocks.low,
        deviations=np.sqrt(curve.variances) * blocks.span,
        spectrum=spectrum,
    )


@dataclass(frozen=True)
class _Curve:
    gain: float
    offset: float
    levels: Array
    variances: Array


def _fit_curve(blocks: Blocks, powers: Array, picking: Array, measured: Array) -> _Curve:
    """Measure the variance at each brightness, and fit a line to it."""
    power = powers[:, measured].mean(axis=1, dtype=np.float64)
    detail = powers[:, picking].mean(axis=1) if picking.any() else power
    rows = []
    for members in _brightness_bins(blocks):
        members = members[np.argsort(detail[members])]
        fewest = max(len(members) // 12, math.ceil(4 * blocks.overlap))
        if picking.sum() > 16 and len(members) > 16 and not blocks.clipped[members[:16]].any():
            # Among dense edges only a few blocks are flat, and the others would swamp them.
            fewest = min(
                fewest, int(np.searchsorted(detail[members], 6 * detail[members[16]], "right"))
            )
        if picking.any():
            quiet = np.searchsorted(detail[members], 1.25 * power[members[:fewest]].mean())
            flat = members[: max(fewest, int(quiet))]
            variance = float(power[flat].mean())
        else:  # single differences: their median is the best there is
            flat, variance = members, float(np.median(power[members])) / 0.455
        texture = max(0, detail[flat].mean() / max(variance, 1e-30) - 1)
        chance = 2 * blocks.overlap / (len(flat) * measured.sum())
        errors = math.sqrt(chance + 0.02**2), math.sqrt(chance + 0.02**2 + (0.25 * texture) ** 2)
        rows.append((blocks.means[flat].mean(), variance, blocks.clipped[flat].mean(), *errors))
    table = np.array(rows).T
    noisy = table[1] > 1e-14  # more than float32's rounding
    if 2 * noisy.sum() <= len(noisy):
        return _Curve(0.0, 0.0, np.zeros(1), np.zeros(1))
    table = table[:, noisy]
    levels, variances, clipped = table[:3]

    is_clipped = (clipped > 0.03) & (table[4] < 0.5)
    linear = ~is_clipped if (~is_clipped).sum() >= 3 else np.ones_like(is_clipped)
    gain, offset = _fit_line(levels[linear], variances[linear], table[3:, linear])
    floor = min(variances.min(), variances[0])
    seen = np.where(linear, np.maximum(gain * levels + offset, 0.7 * floor), variances)
    if linear[-1]:
        levels, seen = np.append(levels, 1.0), np.append(seen, max(gain + offset, seen[-1]))
    return _Curve(gain, offset, levels, seen)


def _brightness_bins(blocks: Blocks) -> list[Array]:
    """Group blocks by their mean: equal shares, split further where the bright tail is long."""
    order = np.argsort(blocks.means)
    means = blocks.means[order]
    edges = np.concatenate(
        [
            np.quantile(means, np.linspace(0, 1, 9)[1:-1]),
            means[0] + (means[-1] - means[0]) * np.linspace(0, 1, 13)[1:-1] ** 2,
        ]
    )
    fewest = 24 * blocks.overlap
    cuts = [0]
    # The nudge keeps equal means, which integer images have, on one side of an edge.
    for cut in np.searchsorted(means, np.sort(edges) + 1e-6 * math.e):
        if cut - cuts[-1] >= fewest and len(means) - cut >= fewest:
            cuts.append(int(cut))
    return np.split(order, cuts[1:])


def _fit_line(levels: Array, variances: Array, errors: Array) -> tuple[float, float]:
    """Return the gain and offset. The gain is 0 unless the data clearly call for one.

    Texture can only raise a measure, so `errors` has one row for falling short and one for excess.
    """

    def fit(design: Array) -> tuple[Array, float]:
        expected, error, trust = variances, errors[1], np.ones_like(variances)
        for _ in range(8):
            weights = np.sqrt(trust) / (error * expected)
            targets = expected * (1 + np.log(variances / expected))  # a fit of the logarithms
            line = np.linalg.lstsq(design * weights[:, np.newaxis], targets * weights)[0]
            expected = np.maximum(design @ line, 0.5 * variances.min())
            error = np.where(variances < expected, errors[0], errors[1])
            misfit = np.log(variances / expected) / error
            trust = 1 / (1 + (misfit / 2) ** 2)
        return line, float(4 * np.log1p((misfit / 2) ** 2).sum())

    ones = np.ones((len(levels), 1))
    (constant,), constant_misfit = fit(ones)
    if len(levels) >= 3:
        (gain, offset), misfit = fit(np.column_stack([levels, ones]))
        if gain * np.ptp(levels) > 0.2 * constant and constant_misfit - misfit > 9 + 0.3 * misfit:
            return float(gain), float(offset)
    return 0.0, float(constant)


def _find_correlation(blocks: Blocks, curve: _Curve, radius: Array, odd: Array) -> Array | None:
    """Return the noise's spectrum if it is clearly not white.

    Texture too is stronger at middle frequencies than at high ones. Noise differs in being the
    same everywhere, so that the flattest blocks are no quieter than the next flattest, and in
    levelling off toward low frequencies.
    """
    unclipped = blocks.clipped <= max(0.05, np.median(blocks.clipped))
    expected = np.interp(blocks.means[unclipped], curve.levels, curve.variances)
    powers = blocks.powers[unclipped] / expected[:, np.newaxis].astype(np.float32)
    count = max(len(powers) // 25, math.ceil(24 * blocks.overlap))
    if 5 * count > len(powers):
        return None
    flattest, next_flattest = np.empty((2, radius.size))
    for half in (odd, ~odd):
        order = np.argsort(powers[:, half & (radius > 0) & (radius < 6)].sum(axis=1))
        flattest[~half] = powers[order[:count]].mean(axis=0)[~half]
        next_flattest[~half] = powers[order[count : 5 * count]].mean(axis=0)[~half]
    low, middle = (radius > 1.5) & (radius <= 3), (radius > 3) & (radius <= 5)
    growth = next_flattest[middle].mean() / flattest[middle].mean()
    spectrum = flattest if growth > 1.08 else (flattest + 4 * next_flattest) / 5
    colour = spectrum[middle].mean() / spectrum[radius > 6].mean()
    steepness = spectrum[low].mean() / spectrum[middle].mean()
    if colour < 1.3 + 3 * max(growth - 1, 0) or growth > 1.1 + 0.1 * math.log(colour):
        return None
    if steepness > min(10, 3 + colour):  # a smooth scene, or blurred noise that passes for one
        return None
    # The lowest frequencies hold signal even in flat blocks, so they follow from their neighbours.
    lowest = (radius > 0) & (radius <= 1.5)
    spectrum[lowest] = np.minimum(
        spectrum[lowest], spectrum[low].mean() * min(steepness, 3) ** 0.65
    )
    spectrum[0] = (
        spectrum[lowest].max() * max(1, spectrum[lowest].max() / spectrum[low].mean()) ** 0.3
    )
    return np.asarray(np.maximum(spectrum / spectrum.mean(), 1e-4))
