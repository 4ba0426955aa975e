"""Axis roles, and how they cut an image into the frames that an algorithm sees."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ..algorithms._core.errors import RestoreError, bad_value
from ..algorithms._core.kinds import Array

_ROLES = "TCZYXS"

_NAMES = {
    "T": ("t", "time", "frame", "frames", "timepoint"),
    "C": ("c", "ch", "channel", "channels"),
    "Z": ("z", "depth", "plane", "planes", "slice", "slices"),
    "Y": ("y", "row", "rows"),
    "X": ("x", "col", "column", "columns"),
}
_MOST_CHANNELS_GUESSED = 4


def check_axes(axes: object) -> str:
    """Return the roles in upper case. Only T may come more than once."""
    roles = axes.upper() if isinstance(axes, str) else ""
    if not set("YX") <= set(roles) <= set(_ROLES) or any(
        roles.count(r) > 1 for r in set(roles) - {"T"}
    ):
        raise bad_value(
            "axes",
            axes,
            "give each axis a letter: Y and X, and any of T (frames), C (channels), Z and S (RGB)",
        )
    return roles


def guess_axes(shape: Sequence[int], names: Sequence[str], *, rgb: bool) -> str:
    """Guess the roles of axes from their names and, failing that, from their lengths."""
    roles: list[str | None] = []
    for name in names:
        role = next((r for r, known in _NAMES.items() if name.strip().lower() in known), None)
        roles.append(role if role == "T" or role not in roles else None)

    def assign(role: str, candidates: Iterable[int]) -> None:
        axis = next((axis for axis in candidates if roles[axis] is None), None)
        if role not in roles and axis is not None:
            roles[axis] = role

    last_first = range(len(roles) - 1, -1, -1)
    assign("X", last_first)
    assign("Y", last_first)
    if not rgb:
        assign("C", (axis for axis in last_first if 1 < shape[axis] <= _MOST_CHANNELS_GUESSED))
    assign("Z", (axis for axis in last_first if shape[axis] > 1))
    if "X" not in roles or "Y" not in roles:  # the names leave no room for a plane
        return guess_axes(shape, [""] * len(names), rgb=rgb)
    return "".join(role or "T" for role in roles) + "S" * rgb


@dataclass(frozen=True)
class Layout:
    """An image's axes, rearranged as frames, then (Z,) Y, X, then S."""

    axes: str
    shape: tuple[int, ...]
    spatial: str

    @classmethod
    def of(cls, shape: Sequence[int], axes: str | None, *, planes: bool) -> "Layout":
        """Match roles to a shape. Without any, all axes but the last two are frames."""
        if len(shape) < 2:
            raise RestoreError(f"image has shape {tuple(shape)}; give one with at least 2 axes.")
        axes = axes or "T" * (len(shape) - 2) + "YX"
        if len(axes) != len(shape):
            raise bad_value(
                "axes", axes, f"the image has shape {tuple(shape)}, so give {len(shape)} letters"
            )
        return cls(axes, tuple(shape), "ZYX" if "Z" in axes and not planes else "YX")

    @property
    def has_samples(self) -> bool:
        """Whether each frame ends with an S axis."""
        return "S" in self.axes

    @property
    def has_alpha(self) -> bool:
        """Whether the last sample is opacity."""
        return self.has_samples and self.shape[self.axes.index("S")] == 4

    @property
    def frame_axes(self) -> list[int]:
        """The axes whose items are processed one by one."""
        return [axis for axis, role in enumerate(self.axes) if role not in self.spatial + "S"]

    @property
    def order(self) -> list[int]:
        """The permutation into the working order."""
        return self.frame_axes + [self.axes.index(r) for r in self.spatial + "S" if r in self.axes]

    def frames_by_channel(self) -> dict[int | None, list[tuple[int, ...]]]:
        """Return the indices of the frames, by channel; under None if there is no C axis."""
        roles = [self.axes[axis] for axis in self.frame_axes]
        groups: dict[int | None, list[tuple[int, ...]]] = {}
        for index in np.ndindex(*(self.shape[axis] for axis in self.frame_axes)):
            groups.setdefault(index[roles.index("C")] if "C" in roles else None, []).append(index)
        return groups

    @property
    def spatial_order(self) -> list[int]:
        """The permutation from the image's order of spatial axes to (Z,) Y, X."""
        given = [role for role in self.axes if role in self.spatial]
        return [given.index(role) for role in self.spatial]

    def spatial_spacing(self, spacing: Sequence[float] | None) -> tuple[float, ...] | None:
        """Pick the (Z,) Y, X sizes from a spacing of all axes, or of the spatial ones."""
        if spacing is None:
            return None
        for kept in (_ROLES, "TCZYX", "ZYX", self.spatial):
            roles = [role for role in self.axes if role in kept]
            if len(roles) == len(spacing):
                return tuple(spacing[roles.index(role)] for role in self.spatial)
        spatial = ", ".join(role for role in self.axes if role in "ZYX")
        raise bad_value(
            "spacing", spacing, f"give one number for each of {spatial}, or for each axis"
        )

    def mask_axes(self, name: str, shape: Sequence[int]) -> list[int]:
        """Return the image's axis for each axis of a mask."""
        visible = [axis for axis, role in enumerate(self.axes) if role != "S"]
        # As in napari, a mask with fewer axes lines up with the image's last ones.
        options = [visible[-len(shape) :], list(range(len(self.axes)))] + [
            [axis for axis in visible if self.axes[axis] in kept] for kept in ("TZYX", "ZYX", "YX")
        ]
        for axes in options:
            if len(axes) == len(shape) and self._fits(shape, axes):
                return axes
        raise RestoreError(
            f"{name} has shape {tuple(shape)}, which does not fit an image of shape {self.shape} "
            f"with axes {self.axes}; give it the shape of the image, or of one plane."
        )

    def align(self, name: str, array: Array) -> Array:
        """Spread a mask over the image without copying it, in the working order and without S."""
        axes = self.mask_axes(name, array.shape)
        arranged = np.expand_dims(
            array, [a for a in range(len(self.axes)) if a not in axes]
        ).transpose(self.order)
        if self.has_samples:
            arranged = arranged[..., 0] if arranged.shape[-1] == 1 else arranged.max(axis=-1)
        return np.broadcast_to(arranged, [self.shape[axis] for axis in self.order[: arranged.ndim]])

    def _fits(self, shape: Sequence[int], axes: Sequence[int]) -> bool:
        roles = [self.axes[axis] for axis in axes]
        return {"Y", "X"} <= set(roles) and all(
            length == self.shape[axis] or (length == 1 and role not in "YX")
            for length, axis, role in zip(shape, axes, roles, strict=True)
        )
