"""One run from the viewer: layers are read at the click, the rest off the main thread."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..algorithms._core.errors import RestoreError
from ..algorithms._core.kinds import Array, Input
from ..algorithms._core.monitor import Monitor
from ..engine.grids import resample_labels
from ..engine.request import Request
from ..engine.run import run
from ..recipes.recording import Origin
from ..recipes.stored import StoredArray
from .layers import Layer, Viewer, pixels_of, to_world
from .results import Template, add_layer, describe_layer
from .session import session_of

_COPIED_AT_ONCE = 128 << 20


@dataclass(frozen=True)
class Outcome:
    """A finished run. `layer` holds the arguments for showing an array."""

    result: Any
    layer: dict[str, Any] | None
    origins: dict[str, Origin]
    automatic: list[dict[str, Any]]
    notices: list[str]


class Launch:
    """A request, with snapshots of its layers."""

    def __init__(self, viewer: Viewer, request: Request, layers: Mapping[str, Layer]) -> None:
        request.check_inputs(layers)
        self.request = request
        self._viewer = viewer
        self._session = session_of(viewer)
        inputs = request.operation.inputs
        self._image_name = next(iter(inputs), "")
        image = layers.get(self._image_name)
        self._template = None if image is None else Template.of(image)
        self._readers: dict[str, Callable[[], Any]] = {}
        self._keys: dict[str, Hashable] = {}
        self._names = {name: layer.name for name, layer in layers.items()}
        for name, layer in layers.items():
            if inputs.get(name, Input("mask")).role == "mask":
                self._readers[name] = _mask_reader(name, layer, image, viewer.dims.point)
            else:
                self._readers[name] = _reader(pixels_of(layer))
                self._keys[name] = self._session.key_of(layer)

    def compute(self, monitor: Monitor) -> Outcome:
        """Run the request. This touches neither the viewer nor its layers."""
        arrays = {name: read() for name, read in self._readers.items()}
        result = run(self.request, arrays)
        origins = {}
        for name, array in arrays.items():
            stored = None if name == self._image_name else StoredArray.pack(array)
            # Labels change under the brush, so a mask is known by its contents.
            origins[name] = Origin(self._keys.get(name, stored), self._names[name], stored)
        is_array = isinstance(result, np.ndarray)
        layer = describe_layer(self.request, result, self._template) if is_array else None
        return Outcome(result, layer, origins, monitor.automatic, monitor.notices)

    def finish(self, outcome: Outcome) -> Layer | None:
        """Show the result and record the step, on the main thread."""
        layer = None
        if outcome.layer is not None:
            layer = add_layer(self._viewer, outcome.result, outcome.layer)
        key = object() if layer is None else self._session.key_of(layer)
        self._session.recording.add(self.request, outcome.origins, outcome.automatic, key)
        return layer


def _reader(pixels: Any) -> Callable[[], Any]:
    return lambda: pixels


def _mask_reader(name: str, layer: Layer, image: Layer, position: Any) -> Callable[[], Array]:
    labels = pixels_of(layer)
    # The user may paint on while the run goes. A copy too large to wait for is made by the worker.
    is_copied = isinstance(labels, np.ndarray) and labels.nbytes <= _COPIED_AT_ONCE
    snapshot = labels.copy() if is_copied else labels
    grids = to_world(layer, image), pixels_of(image).shape[: image.ndim], to_world(image)

    def read() -> Array:
        painted = snapshot if is_copied else Input("mask").check(name, snapshot).copy()
        mask = resample_labels(painted, *grids, position)
        if mask is not painted and not mask.any() and painted.any():
            raise RestoreError(f"{name} is painted only outside the image; paint on the image.")
        return mask

    return read
