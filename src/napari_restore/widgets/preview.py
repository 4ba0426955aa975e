"""The live preview: one reused layer that shows the visible part of the current slice."""

import itertools
import math
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from psygnal import Signal
from qtpy.QtCore import QTimer

from ..algorithms._core.errors import RestoreError
from ..algorithms._core.monitor import Monitor
from ..engine.eager import run_in_memory
from ..engine.regions import Box, shifted
from ..engine.request import Request
from ..engine.sampling import with_settled_values
from ..engine.windows import Windows
from .adding import add_unselected, refill
from .form import Form
from .jobs import Runner
from .layers import METADATA_KEY, Layer, Viewer, pixels_of, to_world
from .results import LayerData, present
from .snapshot import Snapshot

DEBOUNCE_MILLISECONDS = 40
_LARGEST_SIDE = 4096


@dataclass(frozen=True)
class Glimpse:
    """A preview: the result over a box of the image, or over a whole frame."""

    request: Request
    box: Box
    result: Any
    shown: LayerData
    notices: list[str]
    is_whole_frame: bool


class Preview:
    """Follows a form, its layers and the view. The last request always wins."""

    updated = Signal(Glimpse)
    failed = Signal(str)

    def __init__(self, form: Form, viewer: Viewer) -> None:
        self.layer: Layer | None = None
        self.runner = Runner(form.native)
        self._form, self._viewer = form, viewer
        self._is_on = False
        self._is_showing = False
        self._links: list[Any] = []
        self._settled: tuple[Hashable, Any] = None, ()
        self._last: Glimpse | None = None
        self._is_stale = True
        self._timer = QTimer(form.native)
        self._timer.setSingleShot(True)
        self._timer.timeout.connect(self._start)
        self.runner.failed.connect(self._fail)

    def turn(self, on: bool) -> None:
        """Start following, or stop and take the layer away."""
        self._is_on = on
        self.release()
        if on:
            self.invalidate()
        else:
            self._timer.stop()
            self.runner.cancel()
            self._remove_layer()

    def release(self) -> None:
        """Stop listening, without touching Qt."""
        self.runner.abandon()
        while self._links:
            signal, slot = self._links.pop()
            signal.disconnect(slot)

    def invalidate(self, _: object = None) -> None:
        """Note that the inputs have changed."""
        if self._is_on and not self._is_showing:
            self._is_stale = True
            self.runner.cancel()
            self._timer.start(DEBOUNCE_MILLISECONDS)

    def _on_view_changed(self, _: object = None) -> None:
        if self._is_on and not self._is_showing:
            self._timer.start(DEBOUNCE_MILLISECONDS)

    def _follow(self, inputs: Mapping[str, Any]) -> None:
        camera, dims = self._viewer.scene.camera.events, self._viewer.dims.events
        self.release()
        self._links = [
            (s, self._on_view_changed)
            for s in (camera.center, camera.zoom, dims.point, dims.order, dims.ndisplay)
        ]
        for layer in (layer for layer in inputs.values() if not isinstance(layer, np.ndarray)):
            # A stroke ends with `paint`, but undo gives only `set_data`.
            names = (
                ("data", "paint", "labels_update", "set_data")
                if hasattr(layer.events, "paint")
                else ("data",)
            )
            self._links += [
                (getattr(layer.events, name), self.invalidate)
                for name in (*names, "scale", "translate")
            ]
        for signal, slot in self._links:
            signal.connect(slot)

    def _start(self) -> None:
        form = self._form
        try:
            if reason := form.missing_input():
                raise RestoreError(reason)
            request, inputs = form.read_request(), form.read_inputs()
            image = form.image_layer() if request.operation.inputs else None
            box = () if image is None else visible_box(self._viewer, image, request)
            if (
                not self._is_stale
                and self.runner.job is None
                and self._last
                and _covers(self._last, box)
            ):
                return
            self._follow(inputs)
            snapshot = Snapshot(
                self._viewer, request, inputs, grow=form.value_of("grow", 0), lasting=False
            )
        except RestoreError as error:
            self._fail(str(error))
            return
        # The mask plays no part in choosing values, so a brush stroke does not choose them again.
        sources = tuple(
            id(pixels_of(layer))
            for name, layer in inputs.items()
            if hasattr(layer, "colormap") and not hasattr(layer, "paint")
        )
        self.runner.start(self._work(snapshot, box, (repr(request), sources)), self._show)

    def _work(self, snapshot: Snapshot, box: Box, key: Hashable) -> Callable[[Monitor], Glimpse]:
        def work(monitor: Monitor) -> Glimpse:
            request, arrays, template = snapshot.request, snapshot.read(), snapshot.template
            if template is None:
                result = run_in_memory(request, arrays)
                return Glimpse(
                    request, box, result, present(request, result, None)[0], monitor.notices, True
                )
            if self._settled[0] != key:
                self._settled = (
                    key,
                    with_settled_values(Windows(request, arrays), count_iterations=False).frozen,
                )
            settled_for, frozen = self._settled
            windows = Windows(replace(request, frozen=frozen if settled_for == key else ()), arrays)
            window = windows.window_for(box)
            result, part = windows.compute(window), window if windows.margins is None else box
            if windows.margins is not None:
                result = result[
                    *(
                        slice(None)
                        if a is None or windows.layout.axes[a] == "S"
                        else shifted(box[a], window[a].start)
                        for a in windows.origins()
                    )
                ]
            corner = np.eye(len(template.matrix))
            starts = [
                span.start
                for span, role in zip(part, windows.layout.axes, strict=True)
                if role != "S" or not template.rgb
            ]
            corner[-1 - len(starts) : -1, -1] = starts[-len(corner) + 1 :]
            shape = (*template.shape[: -len(part)], *(span.stop - span.start for span in part))
            shown = present(request, result, replace(template.moved(corner), shape=shape))[-1]
            return Glimpse(
                windows.request, part, result, shown, monitor.notices, windows.margins is None
            )

        return work

    def _show(self, glimpse: Glimpse) -> None:
        self._last, self._is_stale, self._is_showing = glimpse, False, True
        try:
            if self.layer not in self._viewer.layers or not refill(self.layer, glimpse.shown):
                self._remove_layer()
                data, arguments, kind = glimpse.shown
                arguments = arguments | {
                    "name": "Restore preview",
                    "metadata": {METADATA_KEY: {"preview": True}},
                }
                self.layer = add_unselected(self._viewer, (data, arguments, kind))
        finally:
            self._is_showing = False
        self.updated.emit(glimpse)

    def _fail(self, message: str) -> None:
        self._last = None
        self._remove_layer()
        self.failed.emit(message)

    def _remove_layer(self) -> None:
        layer, self.layer = self.layer, None
        if layer in self._viewer.layers:
            was_showing, self._is_showing = self._is_showing, True
            self._viewer.layers.remove(layer)
            self._is_showing = was_showing


def _covers(glimpse: Glimpse, box: Box) -> bool:
    return all(
        own.start <= span.start and span.stop <= own.stop
        for own, span in zip(glimpse.box, box, strict=True)
    )


def visible_box(viewer: Viewer, image: Layer, request: Request) -> Box:
    """Return the part of an image that is on screen, within one frame, on the request's axes."""
    axes, dims, camera = request.options.axes or "", viewer.dims, viewer.scene.camera
    shape = pixels_of(image).shape[: image.ndim]
    corners = np.tile(np.array(dims.point, float), (4, 1))
    if dims.ndisplay == 2:
        half = np.array(viewer.canvas.size) / camera.zoom / 2
        corners[:, list(dims.displayed)] = camera.center[-2:] + half * list(
            itertools.product((-1, 1), repeat=2)
        )
    inverse = np.linalg.inv(to_world(image))
    pixels = corners[:, -image.ndim :] @ inverse[:-1, :-1].T + inverse[:-1, -1]
    box = []
    for axis, length in enumerate(shape):
        low, high = math.floor(pixels[:, axis].min() + 0.5), math.floor(pixels[:, axis].max() + 0.5)
        is_displayed = axis + dims.ndim - image.ndim in dims.displayed
        if is_displayed and dims.ndisplay == 3:
            low, high = 0, length - 1
        low, high = min(max(low, 0), length - 1), min(max(high, 0), length - 1)
        middle, role = (low + high) // 2, axes[axis : axis + 1]
        if role in "TC" or (role == "Z" and (request.options.planes or request.operation.planar)):
            low = high = middle
        box.append(
            slice(max(low, middle - _LARGEST_SIDE // 2), min(high, middle + _LARGEST_SIDE // 2) + 1)
        )
    box += [slice(0, 3)] * (len(axes) - len(box))
    return tuple(box[request.operation.input_with_role("field") is not None :])
