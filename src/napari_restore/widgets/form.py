"""The form of an operation, derived from its declaration."""

from collections.abc import Mapping, Sequence
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, LineEdit
from napari.layers import Image, Labels

from ..algorithms._core.declaration import Parameter
from ..algorithms._core.kinds import Choice, Flag, Input, Number, PerAxis
from ..engine.operation import Operation
from ..engine.request import OPTION_KINDS, REGION, Options, Request
from ..engine.typed import format_value
from .fields import layer_field, plain_label, tooltip
from .layers import Layer, Viewer, axes_of, is_psf, is_rgb, pixels_of, spacing_of
from .numbers import NumberField
from .panel import Panel

_OPTION_HELP = {
    "axes": "A letter for each axis: T frames, C channels, Z, Y, X, and S for RGB samples.",
    REGION: "Change only the painted pixels.",
    "label": "Use only this label of the region or, with no region, of the mask.",
    "feather": "Fade the result in over this many pixels, inward from the region's edge.",
    "isolate": "Process each label from its own pixels alone.",
    "planes": "Process each Z plane alone, not the volume.",
    "spacing": "Voxel size along each spatial axis. By default, the layer's.",
    "keep_dtype": "Round the result to the image's data type, saturating at its limits.",
}
_CAPTIONS = {
    "psf": "PSF",
    "planes": "plane by plane",
    "isolate": "isolate labels",
    "keep_dtype": "keep data type",
}


class Form(Panel):
    """Fields named as the operation's parameters and the engine's options."""

    def __init__(self, operation: Operation, viewer: Viewer) -> None:
        super().__init__(viewer)
        self._operation = operation
        self._fields: dict[str, Any] = {}
        self._folded: set[str] = set()
        self._image_name = next(iter(operation.inputs), None)
        self.add_row(plain_label(operation.summary))
        for name, parameter in operation.declared.items():
            if not parameter.advanced and (
                name in operation.inputs or name in operation.parameters
            ):
                self._add_parameter(parameter)
            if name == self._image_name:
                self._add("axes", LineEdit(name="axes"))
        if operation.keeps_grid:
            self._add(REGION, layer_field(REGION, self._viewer, _is_labels))
            self._add_option("label", blank="all")
            self._add_option("feather")
            self._add_option("isolate")
        self._more = CheckBox(text="more options", name="more", gui_only=True)
        self.add_row(self._more)
        self._add_folded()
        self._more.changed.connect(self._update)
        events = self._viewer.layers.events
        for signal in (events.inserted, events.removed, events.moved, events.renamed):
            self.listen(signal, self._on_layers_changed)
        for field in self._fields.values():
            field.changed.connect(self._update)
        if self._image_name is not None:
            self._fields[self._image_name].changed.connect(self._on_image_changed)
            self._fields["axes"].changed.connect(self._show_spacing)

    def __getitem__(self, key: Any) -> Any:
        return (
            self._fields[key]
            if isinstance(key, str) and key in self._fields
            else super().__getitem__(key)
        )

    @property
    def label(self) -> Any:
        """The ``label`` field, which magicgui's own attribute would hide."""
        return self.__dict__.get("_fields", {}).get("label") or ""

    @label.setter
    def label(self, value: str) -> None:
        raise AttributeError("Set the label field through widget.label.value.")

    def _add(self, name: str, field: Any, unit: str = "") -> None:
        text = self._operation.help_for(name) if name in self._operation.declared else ""
        field.tooltip = tooltip(_OPTION_HELP.get(name, text))
        caption = _CAPTIONS.get(name, name.replace("_", " "))
        self._fields[name] = field
        self.add_row(field, f"{caption} ({unit})" if unit else caption)

    def _add_parameter(self, parameter: Parameter) -> None:
        name, kind, default = parameter.name, parameter.kind, parameter.default
        if isinstance(kind, Input):
            accepts = _is_labels if kind.role == "mask" else _is_image
            self._add(name, layer_field(name, self._viewer, accepts))
        elif isinstance(kind, Choice):
            self._add(name, ComboBox(name=name, choices=kind.options, value=default))
        elif isinstance(kind, Flag):
            self._add(name, CheckBox(name=name, value=default))
        else:
            field = NumberField(
                name, kind, default, automatic=default is None, slider=not parameter.advanced
            )
            self._add(name, field, (kind if isinstance(kind, Number) else kind.each).unit)

    def _add_option(self, name: str, blank: str | None = None) -> None:
        kind, default = OPTION_KINDS[name], getattr(Options(), name)
        if isinstance(kind, Number | PerAxis):
            unit = kind.unit if isinstance(kind, Number) else ""
            self._add(name, NumberField(name, kind, default, blank=blank), unit)
        else:
            self._add(name, CheckBox(name=name, value=default))

    def _add_folded(self) -> None:
        operation, unfolded = self._operation, set(self._fields)
        for parameter in operation.parameters.values():
            if parameter.advanced:
                self._add_parameter(parameter)
        if "spacing" in operation.declared:
            self._add_option("spacing", blank="")
        if self._image_name is not None:
            self._add_option("planes")
        if operation.keeps_grid and not operation.keeps_dtype:
            self._add_option("keep_dtype")
        self._folded = set(self._fields) - unfolded

    def image_layer(self) -> Layer | None:
        """Return the layer that the operation works on."""
        return self._fields[self._image_name].value if self._image_name else None

    def read_layers(self) -> dict[str, Layer]:
        """Return the chosen layers, by input name."""
        names = [name for name in (*self._operation.inputs, REGION) if self._applies(name)]
        return {name: layer for name in names if (layer := self._fields[name].value) is not None}

    def read_request(self) -> Request:
        """Return what the form says, or raise a `RestoreError`."""
        parameters = {
            n: self._fields[n].value for n in self._operation.parameters if self._applies(n)
        }
        options = {n: self._fields[n].value for n in OPTION_KINDS if self._applies(n)}
        if (layer := self.image_layer()) is not None:
            options["axes"] = axes = self._fields["axes"].value.strip().upper()
            if options.get("spacing") is None and set(spacing := spacing_of(layer, axes)) != {1}:
                options["spacing"] = spacing
        return Request(self._operation.name, parameters, Options(**options))

    def show_chosen(self, automatic: Sequence[Mapping[str, Any]]) -> None:
        """Show the automatic values in their fields; of several channels, the first."""
        for values in reversed(automatic):
            for name in self._operation.parameters.keys() & values.keys():
                self._fields[name].show_chosen(values[name])

    def missing_input(self) -> str | None:
        """Say what must be chosen before a run, if anything."""
        layers = self.read_layers()
        for name, kind in self._operation.inputs.items():
            parameter = self._operation.declared[name]
            if (
                name not in layers
                and self._applies(name)
                and (parameter.required or parameter.when)
            ):
                what = "a Labels" if kind.role == "mask" else "an Image"
                return f"Choose {what} layer for {_CAPTIONS.get(name, name)}."
        return None

    def _applies(self, name: str) -> bool:
        fields = self._fields
        if name not in fields:
            return False
        if name in ("feather", "isolate"):
            return fields[REGION].value is not None
        if name == "label":
            labelled = (REGION, self._operation.input_with_role("mask"))
            return any(fields[other].value is not None for other in labelled if other in fields)
        if name == "planes":
            return "Z" in fields["axes"].value.upper()
        parameter = self._operation.declared.get(name)
        when = parameter.when if parameter else None
        return when is None or fields[when.parameter].value in when.values

    def _update(self) -> None:
        for name, field in self._fields.items():
            self.show_row(
                field, self._applies(name) and (self._more.value or name not in self._folded)
            )
        self.show_row(self._more, any(map(self._applies, self._folded)))

    def _on_layers_changed(self, event: object = None) -> None:
        self.reset_choices()
        for name, kind in self._operation.inputs.items():
            field = self._fields[name]
            if (
                field.value is None
                and (guess := self._likely_layer(kind, field.choices)) is not None
            ):
                field.value = guess
        self._update()

    def _likely_layer(self, kind: Input, choices: Sequence[Layer]) -> Layer | None:
        selection = self._viewer.layers.selection
        layers = [layer for layer in choices if layer is not None]
        if kind.role == "companion":
            return None
        if kind.role != "mask":
            layers = [layer for layer in layers if is_psf(layer) == (kind.role == "psf")]
        return max(layers, key=lambda layer: (layer in selection, layer.visible), default=None)

    def _on_image_changed(self) -> None:
        layer = self.image_layer()
        self._fields["axes"].value = "" if layer is None else axes_of(layer)
        self._show_spacing()
        for name in self._operation.parameters:
            if isinstance(self._fields[name], NumberField):
                self._fields[name].show_chosen(None)
        if layer is not None and "keep_dtype" in self._fields:
            pixels = pixels_of(layer)
            # napari draws float opacity on a scale of 0 to 1, whatever the contrast limits.
            has_alpha = is_rgb(layer) and pixels.shape[-1] == 4
            self._fields["keep_dtype"].value = has_alpha and pixels.dtype.kind != "f"

    def _show_spacing(self) -> None:
        if "spacing" in self._fields and (layer := self.image_layer()) is not None:
            spacing = spacing_of(layer, self._fields["axes"].value.upper())
            self._fields["spacing"].set_blank_text(format_value(spacing, 4))


def _is_image(layer: Layer) -> bool:
    return isinstance(layer, Image)


def _is_labels(layer: Layer) -> bool:
    return isinstance(layer, Labels)
