"""The noise's spectrum as a plain parameter, so that it can be recorded and given back."""

from collections.abc import Sequence
from typing import Annotated, TypeAlias

import numpy as np

from .._core.errors import bad_value
from .._core.kinds import Advanced, Array, Help, Number, PerAxis

Correlation: TypeAlias = Annotated[
    float | Sequence[float] | None,
    PerAxis(Number(positive=True), spatial=False),
    Advanced(),
    Help(
        "1 for white noise. For noise that neighbours share, the relative variance of each of the "
        "64 cosine coefficients of an 8×8 block, row by row."
    ),
]


def as_parameter(spectrum: Array | None) -> float | tuple[float, ...]:
    """Return a measured spectrum as short numbers."""
    return 1.0 if spectrum is None else tuple(float(f"{value:.3g}") for value in spectrum.flat)


def as_spectrum(correlation: float | Sequence[float] | None) -> Array | None:
    """Return the 8×8 variances, with a mean of 1, or None for white noise."""
    if correlation is None or np.size(correlation) == 1:
        return None
    if np.size(correlation) != 64:
        raise bad_value("correlation", correlation, "give 1 for white noise, or 64 numbers")
    return np.asarray(np.reshape(correlation, (8, 8)) / np.mean(correlation))
