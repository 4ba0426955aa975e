"""Which layer a user most likely means for an input."""

from collections.abc import Sequence

from napari.layers import Image

from .layers import Layer, Viewer, is_psf, notes_of


def likely_layer(viewer: Viewer, role: str, choices: Sequence[Layer | None]) -> Layer | None:
    """Return the selected layer that suits the role or, failing that, the topmost visible one."""
    layers = [layer for layer in choices if layer is not None]
    if role in ("image", "field", "psf"):
        layers = [
            layer
            for layer in layers
            if isinstance(layer, Image) and is_psf(layer) == (role == "psf")
        ]

    def rank(layer: Layer) -> tuple[bool, ...]:
        is_spectrum = bool(notes_of(layer).get("spectrum"))
        return (
            is_spectrum == (role == "frequencies"),
            layer in viewer.layers.selection,
            layer.visible,
        )

    return max(layers, key=rank, default=None)
