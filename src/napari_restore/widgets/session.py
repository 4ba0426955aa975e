"""What the widgets of one viewer share: its recording."""

import weakref
from collections.abc import Hashable
from typing import Any

from ..recipes.recording import Recording
from .layers import Layer, Viewer


class Session:
    """A viewer's recording, and the identity of its layers' pixels."""

    def __init__(self) -> None:
        self.recording = Recording()
        self._keys: dict[Hashable, Hashable] = {}

    def key_of(self, layer: Layer) -> Hashable:
        """Return a key that survives renaming, and changes when the layer gets other data."""
        if layer.unique_id not in self._keys:
            self._keys[layer.unique_id] = object()
            layer.events.data.connect(self._on_new_data)
        return self._keys[layer.unique_id]

    def _on_new_data(self, event: Any) -> None:
        self._keys[event.source.unique_id] = object()


_sessions: dict[int, Session] = {}


def session_of(viewer: Viewer) -> Session:
    """Return the viewer's session, which lasts as long as the viewer does."""
    if id(viewer) not in _sessions:
        _sessions[id(viewer)] = Session()
        weakref.finalize(viewer, _sessions.pop, id(viewer), None)
    return _sessions[id(viewer)]
