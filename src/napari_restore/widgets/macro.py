"""The widget that lists the recorded steps and saves them."""

from pathlib import Path

from magicgui.widgets import PushButton, Select
from qtpy.QtWidgets import QFileDialog

from .fields import plain_label, row
from .layers import Viewer
from .panel import Panel
from .session import session_of


class Macro(Panel):
    """The steps of a viewer."""

    def __init__(self, napari_viewer: Viewer = None) -> None:
        super().__init__(napari_viewer)
        self._recording = session_of(self._viewer).recording
        self._steps = Select(name="steps", choices=self._choices)
        self._save = PushButton(text="Save recipe…")
        clear = PushButton(text="Clear")
        self.add_row(plain_label("Every finished run is a step."))
        self.add_row(self._steps)
        self.add_row(row(self._save, clear))
        self.add_status()
        self._save.clicked.connect(self._ask_and_save)
        clear.clicked.connect(self._recording.clear)
        self.listen(self._recording.changed, self._refresh)
        self._refresh()

    def _choices(self, _: object) -> list[tuple[str, str]]:
        return [(f"{step.id}: {step.operation}", step.id) for step in self._recording.recipe.steps]

    def _refresh(self) -> None:
        self._steps.reset_choices()
        self._save.enabled = bool(self._steps.choices)

    def _ask_and_save(self) -> None:
        path, _ = QFileDialog.getSaveFileName(self.native, "Save recipe", "recipe.json", "*.json")
        if path:
            self.save(Path(path))

    def save(self, path: Path) -> None:
        """Write the steps as a recipe."""
        with self.showing_errors():
            self._recording.recipe.save(path)
            self._status.say(f"Saved {path}")
