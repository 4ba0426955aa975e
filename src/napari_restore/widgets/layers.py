"""Reads what the engine needs from a napari layer."""

from typing import Any, TypeAlias

import napari
import numpy as np

from ..algorithms._core.errors import RestoreError
from ..algorithms._core.kinds import Array
from ..engine.axes import guess_axes

Layer: TypeAlias = Any
Viewer: TypeAlias = Any

METADATA_KEY = "napari-restore"
_GEOMETRY = ("scale", "translate", "rotate", "shear", "units", "axis_labels")


def unwrap(viewer: Viewer) -> Viewer:
    """Return the viewer itself, not a plugin's proxy; by default, the current one."""
    viewer = napari.current_viewer() if viewer is None else viewer
    if viewer is None:
        raise RestoreError("There is no napari viewer; open one first.")
    return getattr(viewer, "__wrapped__", viewer)


def pixels_of(layer: Layer) -> Any:
    """Return a layer's array at full resolution. It may be lazy."""
    return layer.data[0] if layer.multiscale else layer.data


def is_rgb(layer: Layer) -> bool:
    """Tell whether the layer's last axis holds colour samples."""
    return bool(getattr(layer, "rgb", False))


def is_psf(layer: Layer) -> bool:
    """Tell whether a layer seems to be a point spread function."""
    notes = layer.metadata.get(METADATA_KEY, {})
    return bool(notes["psf"]) if "psf" in notes else "psf" in layer.name.lower()


def axes_of(layer: Layer) -> str:
    """Return the roles of a layer's axes: those that it was made with, or a guess."""
    shape = pixels_of(layer).shape
    noted = layer.metadata.get(METADATA_KEY, {}).get("axes")
    if isinstance(noted, str) and len(noted) == len(shape):
        return noted
    names = [
        "time" if unit.is_compatible_with("second") else str(name)
        for name, unit in zip(layer.axis_labels, layer.units, strict=True)
    ]
    return guess_axes(shape, names, rgb=is_rgb(layer))


def to_world(layer: Layer, like: Layer | None = None) -> Array:
    """Return the homogeneous matrix from pixels to the world, in the units of `like`."""
    origin = np.array(layer.data_to_world(np.zeros(layer.ndim)))
    matrix = np.eye(layer.ndim + 1)
    matrix[:-1, -1] = origin
    for axis, step in enumerate(np.eye(layer.ndim)):
        matrix[:-1, axis] = np.array(layer.data_to_world(step)) - origin
    if like is not None:
        for back in range(1, min(layer.ndim, like.ndim) + 1):
            matrix[-1 - back] *= _conversion(layer.units[-back], like.units[-back])
    return matrix


def _conversion(unit: Any, target: Any) -> float:
    return float((1 * unit).to(target).magnitude) if unit.is_compatible_with(target) else 1.0


def spacing_of(layer: Layer, axes: str, like: Layer | None = None) -> tuple[float, ...]:
    """Return the voxel size along the spatial axes, in the unit of the last axis of `like`."""
    unit = (layer if like is None else like).units[-1]
    factors = np.array([_conversion(own, unit) for own in layer.units])
    sizes = np.linalg.norm(to_world(layer)[:-1, :-1] * factors[:, np.newaxis], axis=0)
    # Rounding drops the noise that the translation leaves in the differences.
    return tuple(
        float(f"{size:.9g}") for size, role in zip(sizes, axes, strict=False) if role in "ZYX"
    )


def geometry_of(layer: Layer) -> dict[str, Any]:
    """Return the arguments that put a new layer exactly on top of this one."""
    geometry = {name: getattr(layer, name) for name in _GEOMETRY}
    return geometry | {"affine": layer.affine.affine_matrix.copy()}
