import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_restore import RestoreError
from napari_restore.algorithms._core.kinds import Number, PerAxis
from napari_restore.engine.axes import check_axes, guess_axes
from napari_restore.engine.grids import resample_labels
from napari_restore.engine.search import search
from napari_restore.engine.typed import format_value, parse_matrix, parse_numbers


@pytest.mark.parametrize(
    ("shape", "names", "rgb", "axes"),
    [
        ((9, 9), "", False, "YX"),
        ((9, 9, 3), "", True, "YXS"),
        ((40, 9, 9), "", False, "ZYX"),
        ((3, 9, 9), "", False, "CYX"),
        ((40, 9, 9), "Time y x", False, "TYX"),
        ((3, 9, 9), "z y x", False, "ZYX"),
        ((9, 9, 40), "y x z", False, "YXZ"),
        ((20, 40, 2, 9, 9), "", False, "TZCYX"),
        ((1, 40, 1, 9, 9), "", False, "TZTYX"),
    ],
)
def test_axes_are_guessed(shape, names, rgb, axes):
    assert guess_axes(shape, names.split() or [""] * (len(shape) - rgb), rgb=rgb) == axes


@given(st.lists(st.tuples(st.integers(1, 9), st.sampled_from("tczyx?")), min_size=2, max_size=7))
def test_a_guess_is_always_usable(axes):
    shape, names = zip(*axes, strict=True)
    assert len(check_axes(guess_axes(shape, names, rgb=False))) == len(shape)


def test_labels_are_resampled_through_the_world():
    labels = np.arange(12).reshape(3, 4)
    coarse = np.array([[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]])
    result = resample_labels(labels, coarse, (5, 8, 8), np.eye(4))
    np.testing.assert_array_equal(result[:6], labels.repeat(2, 0).repeat(2, 1))
    assert not result[6:].any()


def test_labels_with_more_axes_are_cut_at_the_current_slice():
    labels = np.arange(24).reshape(2, 3, 4)
    result = resample_labels(labels, np.diag([5.0, 1, 1, 1]), (3, 4), np.eye(3), (5, 0, 0))
    np.testing.assert_array_equal(result, labels[1])


@given(st.floats(-1e200, 1e200) | st.tuples(st.floats(0, 9), st.floats(0, 9)))
def test_typed_values_read_back_exactly(value):
    assert parse_numbers("x", format_value(value), PerAxis(Number())) == value


def test_a_decimal_comma_is_read_unless_it_is_ambiguous():
    assert parse_numbers("x", " 0,5 ", Number()) == 0.5
    assert parse_numbers("x", "3,5", PerAxis(Number(integer=True))) == (3, 5)
    for text, kind in (("1,5", PerAxis(Number())), ("1,500", Number())):
        with pytest.raises(RestoreError, match="ambiguous"):
            parse_numbers("x", text, kind)


@pytest.mark.parametrize(
    ("query", "name"),
    [
        ("remove the stripes", "mask_spectrum"),
        ("blurry", "deconvolve_richardson_lucy"),
        ("Hot pixels", "remove_outliers"),
        ("scratches", "inpaint_smooth"),
        ("noisy", "denoise"),
        ("weiner", "deconvolve_wiener"),
    ],
)
def test_search_by_problem_or_name(query, name):
    assert search(query)[0].name == name


def test_an_accountants_negative_is_not_read_as_positive():
    with pytest.raises(RestoreError, match="minus sign"):
        parse_matrix("kernel", "1,2,(1)")
