"""An image with what its file says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

_MICROMETRES = {
    **dict.fromkeys(("µm", "μm", "um", "micron", "microns", "micrometer", "micrometre"), 1.0),
    **dict.fromkeys(("nm", "nanometer", "nanometre"), 1e-3),
    **dict.fromkeys(("mm", "millimeter", "millimetre"), 1e3),
    **dict.fromkeys(("cm", "centimeter", "centimetre"), 1e4),
    **dict.fromkeys(("m", "meter", "metre"), 1e6),
    **dict.fromkeys(("å", "a", "angstrom"), 1e-4),
    **dict.fromkeys(("pm", "picometer"), 1e-6),
    **dict.fromkeys(("in", "inch"), 25_400.0),
}


@dataclass(frozen=True)
class ImageFile:
    """What `read_image` returns.

    Attributes
    ----------
    data
        The pixels: a numpy array, or a dask array if they are read lazily.
    axes
        Their roles, as `apply` takes them. A ``?`` in `stated_axes` marks each that is a guess.
    voxel_size
        In micrometres, for those of Z, Y and X that the file calibrates.
    recipe
        The text of the recipe that made the image, if it carries one.
    """

    data: Any
    axes: str
    stated_axes: str
    voxel_size: Mapping[str, float] = field(default_factory=dict)
    recipe: str | None = None

    @property
    def spacing(self) -> tuple[float, ...] | None:
        """The voxel size along each spatial axis, as `apply` takes it, if the file has one."""
        if "X" not in self.voxel_size:
            return None
        return tuple(self.voxel_size.get(r, self.voxel_size["X"]) for r in self.axes if r in "ZYX")


def in_micrometres(size: object, unit: object) -> float | None:
    """Convert a length, or return None if it is not a positive one in a known unit."""
    name = str(unit).replace("\\u00B5", "µ").strip().lower()
    try:
        length = float(size) * _MICROMETRES[name]  # type: ignore[arg-type]
    except (KeyError, TypeError, ValueError):
        return None
    return float(f"{length:.9g}") if 0 < length < float("inf") else None
