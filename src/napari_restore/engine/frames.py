"""A request bound to its arrays: hands the algorithm one frame, or one window of it, at a time."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..algorithms._core.errors import RestoreError, bad_value
from ..algorithms._core.kinds import Array, Input, PerAxis
from ..algorithms._core.monitor import notify
from ..algorithms._core.volume import float_type, relative_steps
from .axes import Layout
from .regions import Box
from .request import REGION, Request

Index = tuple[int, ...]


class Frames:
    """The inputs of a request, checked and in the working order of `Layout`."""

    def __init__(self, request: Request, inputs: Mapping[str, Any]) -> None:
        self.request = request
        self.operation = operation = request.operation
        options = request.options
        self._kinds = {**operation.inputs, REGION: Input("mask")}
        arrays = {name: self._kinds[name].check(name, value) for name, value in inputs.items()}
        self._image_name = next(iter(operation.inputs))
        self.source = arrays.pop(self._image_name)
        psf = arrays.get(operation.input_with_role("psf") or "")
        flat_psf = psf is not None and psf.ndim == 2
        self.layout = layout = Layout.of(
            self.source.shape, options.axes, planes=options.planes or flat_psf
        )
        if options.axes is None and _looks_like_rgb(self.source.shape):
            notify("The short last axis is taken as X. For an RGB image, give axes='YXS'.")
        self.spacing = layout.spatial_spacing(options.spacing)
        self.steps = relative_steps(self.spacing, len(layout.spatial))
        self.image = self.without_alpha(self.source.transpose(layout.order))
        self.parameters = {name: self._reorder(name) for name in request.parameters}

        labelled = REGION if REGION in arrays else operation.input_with_role("mask")
        if labelled in arrays and options.label is not None:
            arrays[labelled] = _only_label(labelled, arrays[labelled], options.label)
        if REGION in arrays and not arrays[REGION].any():
            raise RestoreError("region is empty; paint the pixels to process, or give no region.")
        self._others = {name: self._arrange(name, array) for name, array in arrays.items()}
        self.region = self._others.pop(REGION, None)

    def without_alpha(self, arranged: Array) -> Array:
        """Return a view of an array in the working order, less the image's alpha sample."""
        return arranged[..., :3] if self.layout.has_alpha else arranged

    def _reorder(self, name: str) -> Any:
        value, order = self.request.parameters[name], self.layout.spatial_order
        is_per_axis = isinstance(self.operation.parameters[name].kind, PerAxis)
        if is_per_axis and isinstance(value, tuple) and len(value) == len(order):
            return tuple(value[axis] for axis in order)
        return value

    def _arrange(self, name: str, array: Array) -> Array:
        layout, role = self.layout, self._kinds[name].role
        if role == "mask":
            return layout.align(name, array)
        if role == "psf":
            is_spatial = array.ndim == len(layout.spatial)
            return array.transpose(layout.spatial_order) if is_spatial else array
        frame_shape = self.image.shape[: len(layout.frame_axes)]
        if array.ndim == self.source.ndim:
            arranged = array.transpose(layout.order)
            given = arranged.shape[: len(frame_shape)]
            if any(length not in (1, n) for length, n in zip(given, frame_shape, strict=True)):
                raise RestoreError(
                    f"{name} has shape {array.shape}; give it one frame, or as many as the image, "
                    f"whose shape is {self.source.shape}."
                )
            each = arranged.shape[len(frame_shape) :]
        else:
            arranged, each = array, array.shape
        arranged = np.broadcast_to(arranged, frame_shape + each)
        has_samples = layout.has_samples and len(each) > len(layout.spatial)
        return self.without_alpha(arranged) if has_samples else arranged

    def compute(
        self,
        index: Index,
        chosen: Mapping[str, Any],
        window: Box = (),
        only: Array | None = None,
    ) -> Any:
        """Run the operation on a window of a frame. Pixels outside `only` count as missing."""
        pixels = self.image[index][window]
        if only is not None:
            pixels = pixels.astype(float_type(pixels.dtype))
            pixels[~only] = np.nan
        arguments = {self._image_name: pixels, **self.parameters, **chosen}
        for name, array in self._others.items():
            role = self._kinds[name].role
            if role != "psf":
                array = array[index]
                if role == "mask" or array.shape == self.image[index].shape:
                    array = array[window]
            arguments[name] = array
        supplied = {
            "spacing": self.spacing,
            "channel_axis": -1 if self.layout.has_samples else None,
        }
        arguments |= {name: v for name, v in supplied.items() if name in self.operation.declared}
        return self.operation.function(**arguments)


def _looks_like_rgb(shape: Sequence[int]) -> bool:
    return len(shape) >= 3 and shape[-1] in (3, 4) and min(shape[-3:-1]) > 30


def _only_label(name: str, labels: Array, label: int) -> Array:
    chosen: Array = labels == label
    if not chosen.any():
        present = [str(value) for value in np.unique(labels[labels != 0])[:10]]
        remedy = f"it has {', '.join(present)}" if present else "it is empty"
        raise bad_value("label", label, f"{name} has no such label: {remedy}")
    return chosen
