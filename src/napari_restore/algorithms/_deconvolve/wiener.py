"""Wiener deconvolution."""

from collections.abc import Sequence
from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._core import fourier
from .._core.declaration import declared
from .._core.errors import RestoreError
from .._core.kinds import (
    Array,
    ChannelAxis,
    Image,
    Input,
    Number,
    Psf,
    Spacing,
    Strength,
    When,
)
from .._core.missing import fill_smoothly
from .._core.monitor import settle
from .._core.volume import Volume, magnitude
from .blur import Blur, BlurBoundary, extend_smoothly, prepare_psf
from .linear import power, scene_frequencies, solve_linear
from .spectral_model import fit_spectrum


@declared
def deconvolve_wiener(
    image: Image,
    psf: Psf,
    *,
    strength: Strength = None,
    prior: Literal["gradient", "constant", "observed", "power_law", "reference"] = "gradient",
    beta: Annotated[float, Number(0, 8), When("prior", "power_law")] = 2.0,
    reference: Annotated[ArrayLike | None, Input("companion"), When("prior", "reference")] = None,
    boundary: BlurBoundary = "free",
    spacing: Spacing = None,
    channel_axis: ChannelAxis = None,
) -> Array:
    """Undo a known blur with the best linear filter.

    The filter is conj(H) / (|H|² + strength / S), where H is the PSF's transform and S the power
    spectrum assumed for the scene. With the gradient prior this minimises ‖psf ∗ u − f‖² +
    strength · Σ |∇u|². The mean is never damped, and missing pixels are left out of the fit.

    Parameters
    ----------
    image
        The blurred image, f.
    psf
        The image of a point, with its origin at the centre. It is normalised to a sum of 1.
    strength
        Higher gives less noise and less detail. It is a pure number, except with the observed and
        reference priors, where it is the noise's variance. By default, the value with the least
        expected error, from a fit of the image's spectrum.
    prior
        The scene's spectrum S: 1/|∇|², constant, that of the blurred image, 1/ω^β, or that of a
        sharp reference image.
    beta
        The exponent of the power law.
    reference
        A sharp image of a similar scene, in the same units.
    boundary
        Beyond the frame the scene is unknown, mirrored, repeated, or zero.
    spacing
        Voxel size along each spatial axis.
    channel_axis
        The axis that holds colours or channels, if any.

    Returns
    -------
    numpy.ndarray
        The sharpened image.

    References
    ----------
    Reeves (2005), Fast image restoration without boundary artifacts, IEEE Trans. Image
    Processing 14(10).

    Examples
    --------
    >>> deconvolve_wiener([1, 1, 3, 7, 3, 1, 1], [1, 3, 1], strength=1e-6).round()
    array([ 1.,  1.,  1., 11.,  1.,  1.,  1.])
    """
    volume = Volume.of(image, channel_axis, spacing, copies=2)
    kernel = prepare_psf(psf, volume)
    blur = Blur(kernel, volume.data.shape[1:], boundary, copies=12 * len(volume.data))
    if prior == "reference" and reference is None:
        raise RestoreError("reference is missing; the 'reference' prior needs a sharp image.")
    data = volume.filled()
    scale = magnitude(data)
    # Without its mean, an image on a high black level keeps its digits through the transforms.
    level = 0 if boundary == "constant" else data[..., ::4, ::4].mean((1, 2, 3), keepdims=True)
    data = data - level
    data *= 1 / scale
    measured = prior in ("observed", "reference")
    exponent = {"constant": 0, "power_law": beta / 2}.get(prior, 1)
    if strength is None:
        model = fit_spectrum(data, kernel, volume.steps_zyx)
        if model is None:
            strength = 0.0 if measured else 1.0
        elif measured:
            strength = model.noise * scale * scale
        else:
            strength = model.best_strength(lambda roughness: roughness**exponent)
        settle(strength=strength)

    if measured:
        example = data if prior == "observed" else _prepare_reference(reference, volume) / scale
        penalty = strength / scale / scale / _scene_power(example, blur)
    else:
        penalty = strength * _roughness(blur, volume.steps_zyx, prior, beta)
    penalty = np.minimum(penalty, 1e20, dtype=data.dtype)
    penalty[..., 0, 0, 0] = 0
    scene = solve_linear(data, volume.missing, blur, penalty, unit=scale * scale)[blur.frame]
    scene *= scale
    scene += level
    return volume.finish(scene)


def _roughness(blur: Blur, steps: Sequence[float], prior: str, beta: float) -> Array:
    angles = scene_frequencies(blur)
    if prior == "gradient":
        return fourier.squared_gradient(angles, steps, blur.psf.dtype)
    z, y, x = ((angle / step) ** 2 for angle, step in zip(angles, steps, strict=True))
    return np.asarray((z + y + x) ** (0 if prior == "constant" else beta / 2))


def _prepare_reference(reference: object, volume: Volume) -> Array:
    """Return the reference, cropped about its centre to at most the image's size."""
    example = volume.arrange("reference", np.asarray(reference))
    box = [
        slice(max(0, size - length) // 2, max(0, size - length) // 2 + length)
        for size, length in zip(example.shape, volume.data.shape, strict=True)
    ]
    example = example[*box].astype(volume.data.dtype)
    return fill_smoothly(example, ~np.isfinite(example))


def _scene_power(example: Array, blur: Blur) -> Array:
    """Return an image's power per pixel, at the scene's frequencies."""
    pixels = example[0].size
    example = example - example.mean(axis=(1, 2, 3), keepdims=True)
    extended = extend_smoothly(example, blur.scene_shape)
    spectrum = power(fourier.forward(extended) if blur.is_circular else fourier.cosine(extended))
    spectrum *= (1 if blur.is_circular else extended[0].size) / pixels
    if blur.boundary != "periodic" or example.shape[1:] != blur.shape:
        # Padding scrambles single frequencies, so only their local mean has a meaning.
        spectrum = ndimage.uniform_filter(
            spectrum,
            (1, 3, 3, 3),
            mode=("wrap",) * 3 + ("mirror",) if blur.is_circular else "mirror",
        )
    return np.asarray(np.maximum(spectrum, 1e-20))
