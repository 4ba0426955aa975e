import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import add_noise, divergence, gradient, psnr, scene, variation
from scipy import ndimage
from skimage import data

from napari_restore import Monitor, RestoreError
from napari_restore.algorithms import denoise_tv, inpaint_tv


def lower_bound(image, strength, steps, iterations=3000):
    """The dual energy after accelerated projected gradient steps: no image has less energy."""
    field = previous = np.zeros((len(steps), *image.shape))
    rate = 1 / (2 * strength * sum(1 / step**2 for step in steps))
    shared = tuple(range(field.ndim - len(steps)))
    for k in range(iterations):
        ahead = field + k / (k + 3) * (field - previous)
        ahead += rate * gradient(image + strength / 2 * divergence(ahead, steps), steps)
        previous, field = field, ahead / np.maximum(1, np.sqrt((ahead**2).sum(axis=shared)))
    return (image**2).sum() - ((image + strength / 2 * divergence(field, steps)) ** 2).sum()


def energy(result, image, strength, steps, known=True):
    return (known * (result - image) ** 2).sum() + strength * variation(result, steps)


@pytest.mark.parametrize("strength", [2, 30, 400])
@pytest.mark.parametrize(
    ("shape", "steps"), [((40, 50), (1, 1)), ((3, 20, 33), (1, 1)), ((6, 15, 16), (2.5, 1, 1))]
)
def test_denoising_is_within_a_thousandth_of_the_minimum(shape, steps, strength):
    image = scene(shape, noise=15).astype(np.float32)
    channel_axis = 0 if len(shape) > len(steps) else None
    result = denoise_tv(image, strength=strength, spacing=steps, channel_axis=channel_axis)
    image = image.astype(float)
    assert energy(result, image, strength, steps) < 1.001 * lower_bound(image, strength, steps)


def test_with_epsilon_the_euler_lagrange_equation_holds():
    image, steps = scene((30, 35)), (1, 1)
    result = denoise_tv(image, strength=20, epsilon=4, tolerance=1e-9)
    slopes = gradient(result, steps)
    curvature = divergence(slopes / np.sqrt(4 + (slopes**2).sum(axis=0)), steps)
    np.testing.assert_allclose(2 * (result - image), 20 * curvature, atol=0.05)


@given(st.integers(2, 30), st.integers(2, 30), st.floats(0.1, 20))
def test_a_step_shrinks_by_the_closed_form(left, right, strength):
    step = np.tile(np.repeat([0.0, 100.0], [left, right]), (5, 1))
    expected = np.repeat([strength / 2 / left, 100 - strength / 2 / right], [left, right])
    result = denoise_tv(step, strength=strength, tolerance=1e-7)
    np.testing.assert_allclose(result, np.tile(expected, (5, 1)), atol=0.01)


def test_the_reported_energy_is_the_results():
    image, energies = scene((40, 50)), []
    with Monitor(lambda fraction, value: energies.append(value)):
        result = denoise_tv(image, strength=30)
    last = [value for value in energies if value is not None][-1]
    assert last == pytest.approx(energy(result, image, 30, (1, 1)))


@pytest.mark.parametrize("sigma", [8, 30])
@pytest.mark.parametrize("picture", [data.camera, data.chelsea])
def test_the_automatic_strength_is_near_the_best(picture, sigma):
    clean = picture().astype(np.float32)
    noisy = add_noise(clean, sigma).astype(np.float32)
    channel_axis = -1 if clean.ndim == 3 else None

    def score(strength):
        return psnr(denoise_tv(noisy, strength=strength, channel_axis=channel_axis), clean)

    assert score(None) > max(score(sigma * k) for k in (0.7, 1, 1.4, 2, 2.8, 4)) - 0.15


def test_inpainting_carries_an_edge_across_a_wide_hole():
    clean = np.tile(np.where(np.arange(200) < 83, 20.0, 220.0), (200, 1)).astype(np.float32)
    mask = np.zeros(clean.shape, bool)
    mask[50:150, 50:150] = True
    result = inpaint_tv(np.where(mask, 9999, clean), mask)
    assert np.abs(result - clean)[mask].mean() < 2
    assert variation(result, (1, 1)) < 1.001 * variation(clean, (1, 1))


def slow_inpainting(image, known, strength, iterations=6000):
    """Plain primal-dual steps."""
    result = leading = np.where(known, image, image[known].mean())
    field, tau = np.zeros((2, *image.shape)), 2.0
    for _ in range(iterations):
        field += gradient(leading, (1, 1)) / (8 * tau)
        field /= np.maximum(1, np.sqrt((field**2).sum(axis=0)))
        moved = result + tau * divergence(field, (1, 1))
        moved += known * (image - moved) * tau / (tau + strength / 2)
        result, leading = moved, 2 * moved - result
    return result


@pytest.mark.parametrize("strength", [0, 25])
def test_inpainting_reaches_the_energy_of_a_plain_solver(strength):
    image = scene((40, 120))
    mask = np.random.default_rng(0).random(image.shape) < 0.3
    mask[:, 70:100] = False
    mask[:14, 10:35] = True
    result = inpaint_tv(image, mask, strength=strength)
    plain = slow_inpainting(image, ~mask, strength)
    energies = [energy(u, image, strength or 1, (1, 1), ~mask) for u in (result, plain)]
    assert energies[0] == pytest.approx(energies[1], rel=2e-3)
    if not strength:
        np.testing.assert_array_equal(result[~mask], image[~mask])


def test_inpainting_a_volume_uses_the_neighbouring_planes():
    stack = np.tile(ndimage.gaussian_filter(scene((30, 30)), 1), (5, 1, 1))
    mask = np.zeros(stack.shape, bool)
    mask[2, 5:25, 5:25] = True
    volume, plane = inpaint_tv(stack * ~mask, mask)[2], inpaint_tv(stack[2], mask[2])
    assert np.abs(volume - stack[2]).mean() < np.abs(plane - stack[2]).mean() / 10


@pytest.mark.parametrize(
    ("mask", "message"),
    [(np.zeros((9, 9)), "empty"), (np.ones((9, 9)), "whole image"), (np.eye(4), r"\(4, 4\)")],
)
def test_unusable_masks_are_refused(mask, message):
    with pytest.raises(RestoreError, match=message):
        inpaint_tv(scene((9, 9)), mask)
