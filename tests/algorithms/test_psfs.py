import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import add_noise
from scipy import integrate, optimize, special

from napari_restore import RestoreError, algorithms


def moments(psf):
    offsets = np.indices(psf.shape).reshape(psf.ndim, -1).T - np.array(psf.shape) // 2
    return psf.ravel() @ offsets, (offsets.T * psf.ravel()) @ offsets


def width(profile, step):
    """Full width at half maximum."""
    fine = np.interp(np.arange(0, len(profile) - 1, 0.01), range(len(profile)), profile)
    return (fine > fine.max() / 2).sum() * 0.01 * step


@given(st.floats(1.5, 20))
def test_a_disc_has_its_area(radius):
    psf = algorithms.psf_disk(radius)
    assert 1 / psf.max() == pytest.approx(np.pi * radius**2, rel=2e-3)
    np.testing.assert_allclose(psf, np.rot90(psf), atol=1e-7)


@given(st.floats(4, 40), st.floats(-180, 180))
def test_a_motion_trail_has_its_length_and_direction(length, angle):
    centre, spread = moments(algorithms.psf_motion(length, angle))
    direction = np.array([-special.sindg(angle), special.cosdg(angle)])
    np.testing.assert_allclose(centre, 0, atol=1e-5)
    np.testing.assert_allclose(spread, np.outer(direction, direction) * length**2 / 12, atol=0.25)


def test_a_box_is_uniform_and_centred():
    np.testing.assert_allclose(algorithms.psf_box(5), np.full((5, 5), 0.04))
    np.testing.assert_allclose(moments(algorithms.psf_box((4, 2.5, 3)))[0], 0, atol=1e-6)


def test_the_airy_pattern_has_its_width_and_first_zero():
    psf = algorithms.psf_airy(500, 1.0, 5)
    profile = psf[len(psf) // 2]
    assert width(profile, 5) == pytest.approx(0.5145 * 500, rel=0.005)
    assert profile[len(psf) // 2 + 61] < 1e-5 * profile.max()


@pytest.mark.parametrize(("aperture", "index"), [(0.4, 1), (1.0, 1.33), (1.4, 1.515)])
def test_the_microscope_is_airy_in_focus_with_the_textbook_axial_width(aperture, index):
    axial = 0.88 * 500 / (index - np.sqrt(index**2 - aperture**2))
    psf = algorithms.psf_microscope(
        numerical_aperture=aperture,
        wavelength=500,
        refractive_index=index,
        spacing=(axial / 10, 40, 40),
        shape=(41, 61, 61),
    )
    airy = algorithms.psf_airy(500, aperture, 40, size=61)
    np.testing.assert_allclose(psf[20] / psf[20].max(), airy / airy.max(), atol=1e-3)
    assert width(psf[:, 30, 30], axial / 10) == pytest.approx(axial, rel=0.06)


def test_a_confocal_with_a_closed_pinhole_is_the_widefield_squared():
    grid = {"spacing": (100, 30, 30), "shape": (21, 41, 41)}
    wide = algorithms.psf_microscope(**grid)
    closed = algorithms.psf_microscope(**grid, modality="confocal", pinhole=0, excitation=520)
    np.testing.assert_allclose(closed / closed.max(), (wide / wide.max()) ** 2, atol=1e-4)
    usual = algorithms.psf_microscope(**grid, modality="confocal", pinhole=0.5, excitation=520)
    widths = [width(psf[10, 20], 1) for psf in (closed, usual, wide)]
    assert widths == sorted(widths)
    assert usual[0].sum() < 0.2 * usual[10].sum()


def test_an_index_mismatch_stretches_and_skews_the_psf():
    grid = {"spacing": (100, 60, 60), "shape": (61, 11, 11)}
    matched = algorithms.psf_microscope(**grid, depth=15_000)[:, 5, 5]
    deep = algorithms.psf_microscope(**grid, depth=15_000, sample_index=1.33)[:, 5, 5]
    np.testing.assert_allclose(matched, matched[::-1], rtol=1e-3)
    assert deep.argmax() == 30
    assert width(deep, 1) > 1.5 * width(matched, 1)
    assert np.abs(deep - deep[::-1]).max() > 0.1 * deep.max()


@pytest.mark.parametrize(
    ("aperture", "immersion", "sample", "depth"),
    [(1.4, 1.515, 1.33, 15_000), (1.4, 1.515, 1.33, 300), (1.2, 1.33, 1.47, 20_000)],
)
def test_a_mismatched_psf_is_the_gibson_lanni_integral(aperture, immersion, sample, depth):
    wavenumber = 2 * np.pi / 520

    def intensity(z, radius):
        def integrand(rho):
            in_sample = depth * np.emath.sqrt(sample**2 - (aperture * rho) ** 2)
            displaced = (depth + z) * np.sqrt(immersion**2 - (aperture * rho) ** 2)
            ring = special.j0(wavenumber * aperture * radius * rho)
            return ring * np.exp(1j * wavenumber * (in_sample - displaced)) * rho

        critical = [min(sample / aperture, 1)]
        field, _ = integrate.quad(integrand, 0, 1, points=critical, limit=500, complex_func=True)
        return abs(field) ** 2

    rough = max(range(-4000, 4000, 200), key=lambda z: intensity(z, 0))
    focus = optimize.fminbound(lambda z: -intensity(z, 0), rough - 200, rough + 200)
    expected = np.array(
        [[intensity(focus + 300 * z, 60 * x) for x in (0, 2, 5, 12)] for z in range(-4, 5)]
    )
    psf = algorithms.psf_microscope(
        numerical_aperture=aperture,
        refractive_index=immersion,
        sample_index=sample,
        depth=depth,
        spacing=(300, 60, 60),
        shape=(9, 25, 25),
    )[:, 12, [12, 14, 17, 24]]
    np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=1e-4)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"refractive_index": 1.33}, "under refractive_index"),
        ({"spacing": (0.3, 0.1, 0.1)}, "unit of the wavelength"),
    ],
)
def test_impossible_optics_are_refused(parameters, message):
    with pytest.raises(RestoreError, match=message):
        algorithms.psf_microscope(**parameters)


@pytest.mark.parametrize("painted", [False, True])
def test_beads_are_aligned_and_averaged(painted):
    good = [(12.3, 20.5, 20.1), (14.8, 60.2, 25.7), (13.5, 30.4, 70.5), (11, 75.6, 75.2)]
    pair_and_edge = [(13, 50, 50), (13, 53, 56), (13, 1, 45)]
    grid, sigmas = np.indices((28, 96, 96)).T, np.array([2, 1.3, 1.3])
    stack = sum(
        500 * np.exp(-(((grid - bead) / sigmas) ** 2).sum(-1).T / 2)
        for bead in good + pair_and_edge
    )
    dabs = np.zeros((96, 96), int)
    for _, y, x in np.array(good, int):
        dabs[y - 1 : y + 2, x : x + 3] = 1
    psf = algorithms.psf_from_beads(
        add_noise(stack + 100, 2), dabs if painted else None, size=(17, 11, 11)
    )
    expected = algorithms.psf_gaussian(tuple(sigmas))
    np.testing.assert_allclose(psf / psf.max(), expected / expected.max(), atol=0.02)
    with pytest.raises(RestoreError, match="no bead"):
        algorithms.psf_from_beads(add_noise(np.zeros((40, 40)), 2))
