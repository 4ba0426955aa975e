"""The point spread function of a fluorescence microscope."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from .._core.declaration import declared
from .._core.errors import bad_value
from .._core.kinds import Advanced, Array, Number, PerAxis, When
from .._core.memory import require_memory
from .outer import normalised
from .radial import Aperture, Wavelength, check_sampling, sample_radially

_Length: TypeAlias = Annotated[float | None, Number(positive=True, unit="nm")]


@declared
def psf_microscope(
    *,
    numerical_aperture: Aperture = 1.4,
    wavelength: Wavelength = 520.0,
    refractive_index: Annotated[float, Number(1, 2)] = 1.515,
    spacing: Annotated[Sequence[float], PerAxis(Number(positive=True, unit="nm"))] = (
        200.0,
        65.0,
        65.0,
    ),
    modality: Literal["widefield", "confocal"] = "widefield",
    excitation: Annotated[_Length, When("modality", "confocal")] = None,
    pinhole: Annotated[float, Number(0, 10, unit="AU"), When("modality", "confocal")] = 1.0,
    sample_index: Annotated[float | None, Number(1, 2), Advanced()] = None,
    depth: Annotated[float, Number(minimum=0, unit="nm"), Advanced()] = 0.0,
    shape: Annotated[
        Sequence[int] | None, PerAxis(Number(1, 4001, integer=True)), Advanced()
    ] = None,
) -> Array:
    """Compute the 3D PSF of a widefield or confocal microscope, on the stack's voxel grid.

    This is the scalar model of Gibson and Lanni, with a coverslip as designed. A specimen whose
    index is not the immersion's adds spherical aberration in proportion to its depth; the PSF is
    then centred on its brightest plane. Z runs from the coverslip into the specimen.

    Parameters
    ----------
    refractive_index
        That of the immersion medium: 1 for air, 1.33 for water, 1.515 for oil.
    spacing
        Voxel size along Z, Y and X; or along Y and X for the plane in focus alone.
    modality
        A confocal PSF is the excitation's times the emission's as seen through the pinhole.
    excitation
        Wavelength of the laser. By default, 0.9 times that of the emission.
    pinhole
        Its diameter, in Airy units of the emission.
    sample_index
        The specimen's refractive index. By default, the immersion's.
    depth
        How far the point is from the coverslip.
    shape
        The array's shape. By default it holds the PSF's main lobes and the cones around them.

    Returns
    -------
    numpy.ndarray
        The PSF.

    References
    ----------
    Gibson and Lanni (1992), Experimental test of an analytical model of aberration in an
    oil-immersion objective lens used in three-dimensional light microscopy, JOSA A 9(1).

    Examples
    --------
    >>> psf_microscope(numerical_aperture=1.2, spacing=(300, 100, 100), shape=(9, 33, 33)).shape
    (9, 33, 33)
    """
    if numerical_aperture >= refractive_index:
        raise bad_value(
            "numerical_aperture",
            numerical_aperture,
            f"it must be under refractive_index, {refractive_index}",
        )
    if np.size(spacing) not in (2, 3):
        raise bad_value("spacing", spacing, "give the voxel size along Z, Y and X")
    if shape is not None and np.size(shape) != len(spacing):
        raise bad_value("shape", shape, f"give {len(spacing)} numbers, as spacing has")
    for size in spacing[-2:]:
        check_sampling("spacing", size, wavelength, numerical_aperture)
    lens = _Objective(numerical_aperture, refractive_index, sample_index or refractive_index, depth)
    is_confocal = modality == "confocal"
    shape = shape or lens.usual_shape(wavelength, spacing, is_confocal)
    require_memory(
        32.0 * math.prod(shape),
        f"A PSF of shape {tuple(shape)}",
        "Check the unit of spacing, or give a shape",
    )

    excitation = excitation or 0.9 * wavelength
    nyquist = wavelength / numerical_aperture / 4
    opening = 0.61 * wavelength / numerical_aperture * pinhole * is_confocal
    farthest = math.hypot(
        *((n // 2 + 1) * size for n, size in zip(shape[-2:], spacing[-2:], strict=True))
    )
    radii = np.arange(0, farthest + opening + nyquist, nyquist / 5)
    planes = (
        (np.arange(shape[0]) - shape[0] // 2) * spacing[0] if len(spacing) == 3 else np.zeros(1)
    )
    planes = planes + lens.best_focus(wavelength)
    profiles = lens.intensity(wavelength, planes, radii)
    if is_confocal:
        profiles = _through_pinhole(profiles, radii, opening) * lens.intensity(
            excitation, planes, radii
        )
    spline = CubicSpline(radii, profiles, axis=1, bc_type="clamped")
    psf = sample_radially(spline, shape[-2:], spacing[-2:], nyquist / (1 + is_confocal))
    return normalised(np.maximum(psf, 0).reshape(shape))


@dataclass(frozen=True)
class _Objective:
    aperture: float
    immersion: float
    sample: float
    depth: float

    def axial_width(self, wavelength: float) -> float:
        """Return the full width at half maximum along Z, without aberration."""
        return (
            0.88 * wavelength / (self.immersion - math.sqrt(self.immersion**2 - self.aperture**2))
        )

    def usual_shape(
        self, wavelength: float, spacing: Sequence[float], is_confocal: bool
    ) -> list[int]:
        spread = self.depth * abs(self.immersion - self.sample) / 2
        axial = (3 if is_confocal else 12) * self.axial_width(wavelength) + spread
        cone = min(math.tan(math.asin(self.aperture / self.immersion)), 1.5) * axial
        lateral = 3 * wavelength / self.aperture + cone * (len(spacing) == 3 and not is_confocal)
        reaches = (axial, lateral, lateral)[-len(spacing) :]
        return [
            2 * min(math.ceil(reach / size), 150) + 1
            for reach, size in zip(reaches, spacing, strict=True)
        ]

    def best_focus(self, wavelength: float) -> float:
        if self.depth == 0 or self.sample == self.immersion:
            return 0.0
        mismatch = abs(self.immersion - self.sample)
        focus, reach = 0.0, 2 * self.axial_width(wavelength) + 3 * self.depth * mismatch
        for count in (1601, 401):  # over all the lobes, then between the best plane's neighbours
            planes = np.linspace(focus - reach, focus + reach, count)
            reach = planes[1] - planes[0]
            focus = float(planes[self.intensity(wavelength, planes, np.zeros(1)).argmax()])
        return focus

    def intensity(self, wavelength: float, planes: Array, radii: Array) -> Array:
        """Return |∫ J₀(k·s·r) exp(i·k·path) s ds|² over the pupil, where s = n sin θ."""
        wavenumber = 2 * np.pi / wavelength
        turns = (
            radii[-1] + np.abs(planes).max() + self.depth * (self.sample != self.immersion)
        ) / wavelength
        count = int(min(64 + 12 * turns, 6000))
        require_memory(
            48.0 * count * (len(radii) + len(planes)), "This PSF", "Give a smaller shape"
        )
        nodes, weights = special.roots_legendre(count)
        # The integrand has a cusp at the critical angle, so the nodes crowd toward it.
        edge = min(self.aperture, self.sample)
        angles, beyond = (nodes + 1) * np.pi / 4, self.aperture - edge
        sines = np.concatenate([edge * np.sin(angles), edge + beyond * (1 - np.cos(angles))])
        weights = np.concatenate(
            [edge * np.cos(angles) * weights, beyond * np.sin(angles) * weights]
        )
        sines, weights = sines[weights > 0], weights[weights > 0]
        immersed = np.sqrt(self.immersion**2 - sines**2)
        # Past the critical angle the root is imaginary, and the light dies out with depth.
        aberration = self.depth * (np.sqrt(self.sample**2 - sines**2 + 0j) - immersed)
        path = aberration - planes[:, np.newaxis] * immersed
        pupil = np.exp(1j * wavenumber * path) * sines * weights
        rings = special.j0(wavenumber * np.outer(sines, radii))
        return np.asarray((pupil.real @ rings) ** 2 + (pupil.imag @ rings) ** 2)


def _through_pinhole(profiles: Array, radii: Array, opening: float) -> Array:
    """Convolve radial profiles with a disc: each ring counts by its arc inside the disc."""
    if opening < 2 * radii[1]:
        return profiles
    centre, ring = radii[:, np.newaxis] + 1e-9 * opening, radii + 1e-9 * opening
    arcs = (
        np.arccos(np.clip((centre**2 + ring**2 - opening**2) / (2 * centre * ring), -1, 1)) * ring
    )
    return np.asarray(profiles @ (arcs / arcs.sum(axis=1, keepdims=True)).T)
