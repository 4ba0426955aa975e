"""Turns a result into a layer that lies and looks right."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algorithms._core.kinds import Array
from ..engine.request import Request
from .layers import METADATA_KEY, Layer, Viewer, geometry_of, is_rgb

_LOOK = ("colormap", "gamma", "blending", "interpolation2d", "rendering")


@dataclass(frozen=True)
class Template:
    """A source layer's place and look, which outlive the layer if it is deleted during a run."""

    name: str
    rgb: bool
    geometry: dict[str, Any]
    look: dict[str, Any]
    contrast_limits: tuple[float, float]

    @classmethod
    def of(cls, layer: Layer) -> "Template":
        """Take a snapshot of a layer."""
        look = {name: getattr(layer, name) for name in _LOOK}
        low, high = layer.contrast_limits
        return cls(layer.name, is_rgb(layer), geometry_of(layer), look, (low, high))


def describe_layer(request: Request, result: Array, source: Template | None) -> dict[str, Any]:
    """Return the arguments of ``add_image`` for a result. Any thread may call this."""
    operation = request.operation
    notes = {"axes": request.options.axes, "psf": operation.returns == "psf"}
    layer: dict[str, Any] = {"rgb": False, "multiscale": False, "metadata": {METADATA_KEY: notes}}
    low, high = value_range(result)
    if source is None:
        name = f"{operation.title} {operation.family}"
        return layer | {"name": name, "contrast_limits": (low, high), "colormap": "inferno"}
    shown_low, shown_high = source.contrast_limits
    # The source's limits make the two comparable, unless the result would hardly show in them.
    if source.rgb or min(high, shown_high) - max(low, shown_low) >= (shown_high - shown_low) / 4:
        low, high = shown_low, shown_high
    return (
        layer
        | source.geometry
        | source.look
        | {
            "name": f"{source.name} {operation.name}",
            "rgb": source.rgb,
            "contrast_limits": (low, high),
        }
    )


def add_layer(viewer: Viewer, result: Array, description: dict[str, Any]) -> Layer:
    """Add a result to the viewer."""
    layer = viewer.add_image(result, **description)
    if layer.rgb and result.dtype.kind == "f":
        layer.events.thumbnail.connect(_mend_thumbnail, position="first")
        layer.events.thumbnail()
    return layer


def _mend_thumbnail(event: Any) -> None:
    """Redraw a float RGB thumbnail, which napari draws from 0 to 1 whatever the contrast limits."""
    layer = event.source
    if not isinstance(layer.data, np.ndarray):
        return
    plane = layer.data[tuple(length // 2 for length in layer.data.shape[:-3])]
    step = -(-max(plane.shape[:2]) // len(layer.thumbnail))
    low, high = layer.contrast_limits
    small = np.nan_to_num(np.clip((plane[::step, ::step, :3] - low) / (high - low), 0, 1))
    top, left = (np.subtract(layer.thumbnail.shape[:2], small.shape[:2]) // 2).tolist()
    layer.thumbnail[..., :3] = 0
    layer.thumbnail[top : top + len(small), left : left + small.shape[1], :3] = 255 * small


def value_range(values: Array) -> tuple[float, float]:
    """Return the lowest and highest finite values, kept apart."""
    low, high = float(values.min()), float(values.max())
    if not np.isfinite(high - low):
        finite = values[np.isfinite(values)]
        low, high = (float(finite.min()), float(finite.max())) if finite.size else (0, 1)
    return (low, high) if low < high else (min(low, 0), max(high, 0) or float(low == 0))
