"""How far local operations look around a pixel."""

from collections.abc import Mapping, Sequence
from typing import Any

from ..algorithms._core.volume import per_axis
from ..algorithms._filter.gaussian import gaussian_radius
from ..algorithms._filter.rank import window_sizes


def gaussian(parameters: Mapping[str, Any], steps: Sequence[float]) -> list[int]:
    """Return the radius of a Gaussian of the given ``sigma``."""
    return [gaussian_radius(sigma) for sigma in per_axis("sigma", parameters["sigma"], steps)]


def window(parameters: Mapping[str, Any], steps: Sequence[float]) -> list[int]:
    """Return the radius of a window of the given ``size``."""
    return [size // 2 for size in window_sizes(parameters["size"], steps)]
