"""Minimises ‖blur(u) − f‖² + a quadratic penalty, for any border and with missing pixels."""

from collections.abc import Callable

import numpy as np

from .._core import fourier
from .._core.kinds import Array
from .._core.sums import dot
from .._solvers.conjugate_gradients import conjugate_gradients
from .blur import Blur

_TOLERANCE = 2e-5


def scene_frequencies(blur: Blur) -> tuple[Array, ...]:
    """Return the frequencies on which `solve_linear` expects its penalty."""
    if blur.is_circular:
        return fourier.frequencies(blur.grid)
    return fourier.cosine_frequencies(blur.shape)


def solve_linear(
    image: Array, missing: Array | None, blur: Blur, penalty: Array, *, unit: float = 1.0
) -> Array:
    """Return the whole scene. `penalty` weighs each frequency's power; `unit` scales the energy."""
    if not blur.is_circular:
        return _solve_for_scene(image, missing, blur, penalty, unit)
    spectrum = fourier.forward(complete(image, missing, blur, penalty, unit=unit))
    fourier.multiply_conjugate(spectrum, blur.response)
    denominator = _denominator(blur, penalty)
    spectrum *= np.reciprocal(denominator, out=denominator)
    return fourier.inverse(spectrum, blur.grid[2])


def _denominator(blur: Blur, penalty: Array) -> Array:
    denominator = power(blur.response) + penalty
    denominator[denominator < np.finfo(denominator.dtype).eps ** 2] = np.inf
    return denominator


def scene_gain(blur: Blur) -> Array:
    """Return |H|² at the scene's frequencies; at a mirror, its mean over the PSF's reflections."""
    if blur.is_circular:
        return power(blur.response)
    gains = power(fourier.transfer(blur.psf, [2 * n if n > 1 else 1 for n in blur.shape]))
    for axis in (1, 2):
        gains = (gains + np.roll(np.flip(gains, axis), 1, axis)) / 2
    return np.asarray(gains[blur.frame])


def power(spectrum: Array) -> Array:
    """Return the squared modulus."""
    modulus: Array = np.abs(spectrum)
    return np.square(modulus, out=modulus)


def complete(
    image: Array, missing: Array | None, blur: Blur, penalty: Array, *, unit: float = 1.0
) -> Array:
    """Find the unseen part of the blurred image (Reeves 2005).

    For a complete image y the least energy is yᵀQy, with Q diagonal in frequency. The unseen
    pixels that minimise it leave no residual, just as if they were not in the energy at all.
    """
    if blur.grid == blur.shape and missing is None:
        return image
    completed, denominator = blur.first_guess(image), _denominator(blur, penalty)
    unseen = np.ones_like(completed)
    unseen[blur.frame] = 0 if missing is None else missing
    cost = np.where(np.isinf(denominator), 1, penalty / denominator)
    typical = float(np.median(penalty.ravel()[::7]))
    if typical == 0:
        return completed

    def among_unseen(response: Array) -> Callable[[Array], Array]:
        def apply(array: Array) -> Array:
            result = fourier.multiply(array, response)
            result *= unseen
            return result

        return apply

    slope = fourier.multiply(completed, cost)
    energy = dot(slope, completed)
    slope *= -unseen
    # The unseen part is thin, so it cannot hold the lowest frequencies that 1 / Q would boost.
    inverse_cost = 1 / (cost + min(0.05 * typical, 0.1))
    conjugate_gradients(
        among_unseen(cost),
        among_unseen(inverse_cost),
        completed,
        slope,
        energy=energy,
        tolerance=_TOLERANCE,
        unit=unit,
    )
    return completed


def _solve_for_scene(
    image: Array, missing: Array | None, blur: Blur, penalty: Array, unit: float
) -> Array:
    """Solve the normal equations, guided by their exact inverse for a symmetric PSF."""
    known = np.ones_like(image) if missing is None else (~missing).astype(image.dtype)
    guide = 1 / np.maximum(scene_gain(blur) + penalty, 1e-9)

    def normal(scene: Array) -> Array:
        return blur.adjoint(known * blur.forward(scene)) + fourier.cosine_multiply(scene, penalty)

    scene = image.copy()
    error = known * (image - blur.forward(scene))
    roughness = fourier.cosine_multiply(scene, penalty)
    conjugate_gradients(
        normal,
        lambda residual: fourier.cosine_multiply(residual, guide),
        scene,
        blur.adjoint(error) - roughness,
        energy=dot(error, error) + dot(scene, roughness),
        tolerance=_TOLERANCE / 300,
        unit=unit,
    )
    return scene
