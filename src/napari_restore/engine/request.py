"""The plain value that a widget, a recipe step and a call of `apply` all become."""

import functools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

from ..algorithms._core.errors import RestoreError, bad_value, unknown_name
from ..algorithms._core.kinds import Flag, Number, PerAxis
from .axes import Layout, check_axes
from .catalogue import find_operation
from .operation import Operation

REGION = "region"
OPTION_KINDS: dict[str, Number | PerAxis | Flag] = {
    "spacing": PerAxis(Number(positive=True)),
    "planes": Flag(),
    "label": Number(integer=True),
    "feather": Number(0, 1e4, unit="px"),
    "isolate": Flag(),
    "keep_dtype": Flag(),
}


@dataclass(frozen=True)
class Options:
    """How an operation is laid over an image. `napari_restore.apply` describes each field."""

    axes: str | None = None
    spacing: Sequence[float] | None = None
    planes: bool = False
    label: int | None = None
    feather: float = 0.0
    isolate: bool = False
    keep_dtype: bool = False

    def __post_init__(self) -> None:
        for name, value in self.changed().items():
            plain = check_axes(value) if name == "axes" else OPTION_KINDS[name].check(name, value)
            object.__setattr__(self, name, plain)
        if self.spacing is not None and not isinstance(self.spacing, tuple):
            raise bad_value("spacing", self.spacing, "give one number for each spatial axis")
        if self.label == 0:
            raise bad_value("label", 0, "that is the background; give no label to use them all")

    def changed(self) -> dict[str, Any]:
        """Return the options that differ from their defaults."""
        values = ((f.name, getattr(self, f.name), f.default) for f in fields(self))
        return {
            name: value
            for name, value, default in values
            if not (type(value) is type(default) and value == default)
        }


@dataclass(frozen=True)
class Request:
    """An operation with everything but its arrays. It is checked as it is made.

    `parameters` ends up complete, so that a stored request does not follow later defaults.
    """

    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    options: Options = Options()

    def __post_init__(self) -> None:
        declared = find_operation(self.name).parameters
        for name in self.parameters:
            if name == "channel_axis":
                raise RestoreError("channel_axis is set through axes: use axes='YXS' for RGB.")
            if name not in declared:
                raise unknown_name(f"parameter of {self.name}", name, declared)
        complete = {
            name: parameter.check(self.parameters.get(name, parameter.default))
            for name, parameter in declared.items()
        }
        object.__setattr__(self, "parameters", complete)

    @functools.cached_property
    def operation(self) -> Operation:
        """The catalogue entry, as it is with these parameters."""
        return find_operation(self.name).given(self.parameters)

    def on_axes(self, axes: str) -> "Request":
        """Return the request for an image with other axes, keeping the voxel sizes that apply."""
        axes = check_axes(axes)
        spacing, recorded = self.options.spacing, self.options.axes or "YX"
        if spacing is not None:
            layout = Layout.of((1,) * len(recorded), recorded, planes=self.options.planes)
            sizes = dict(zip(layout.spatial, layout.spatial_spacing(spacing) or (), strict=True))
            spacing = [sizes.get(role, sizes["X"]) for role in axes if role in "ZYX"]
        return replace(self, options=replace(self.options, axes=axes, spacing=spacing))

    def check_inputs(self, given: Collection[str]) -> None:
        """Raise a `RestoreError` unless these are the arrays that the request needs."""
        operation, options = self.operation, self.options
        if REGION in given and not operation.takes_region:
            raise RestoreError(f"region is given, but {self.name} cannot be limited to one.")
        for name in given:
            if name != REGION and name not in operation.inputs:
                raise unknown_name(f"input of {self.name}", name, [*operation.inputs, REGION])
        for name in operation.inputs:
            if name not in given and operation.declared[name].required:
                raise RestoreError(f"{name} is missing; {self.name} needs it.")
        for name in ("feather", "isolate"):
            if (value := getattr(options, name)) and REGION not in given:
                raise bad_value(name, value, "that needs a region")
            if value and operation.returns != "image":
                raise bad_value(name, value, f"{self.name} does not offer that")
        labelled = REGION in given or operation.painted_input in given
        if options.label is not None and not labelled:
            raise bad_value("label", options.label, "that needs a region or a mask")
