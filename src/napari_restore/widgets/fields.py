"""Small parts that the widgets share."""

import html
from collections.abc import Callable
from typing import Any

from magicgui.widgets import ComboBox, Container, Label, ProgressBar, PushButton
from napari.utils.notifications import show_error
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QComboBox, QSizePolicy

from .jobs import Runner
from .layers import Layer, Viewer


def tooltip(text: str) -> str:
    """Return a tooltip that wraps, and shows its text literally."""
    return f"<p>{html.escape(text)}</p>"


def plain_label(text: str = "", name: str = "") -> Label:
    """Return a wrapping label that never reads its text as markup."""
    label = Label(value=text, name=name, gui_only=True)
    label.native.setTextFormat(Qt.TextFormat.PlainText)
    label.native.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.native.setWordWrap(True)
    label.native.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return label


def row(*widgets: Any) -> Container[Any]:
    """Put widgets side by side."""
    container: Container[Any] = Container(
        widgets=widgets, layout="horizontal", labels=False, gui_only=True
    )
    container.margins = (0, 0, 0, 0)
    return container


def layer_field(name: str, viewer: Viewer, accepts: Callable[[Layer], bool]) -> ComboBox:
    """Return a menu of the viewer's layers of one kind, topmost first, or none."""

    def choices(_: object) -> list[tuple[str, Layer]]:
        return [(layer.name, layer) for layer in reversed(viewer.layers) if accepts(layer)]

    field = ComboBox(name=name, choices=choices, nullable=True)
    # A long layer name must not widen the dock.
    policy = QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon
    field.native.setSizeAdjustPolicy(policy)
    field.native.setMinimumContentsLength(8)
    return field


class Status:
    """A progress bar with Cancel while a runner works, and a line for what happened."""

    def __init__(self, runner: Runner) -> None:
        self._runner = runner
        self.bar = ProgressBar(min=0, max=100, name="progress", gui_only=True)
        self.cancel_button = PushButton(text="Cancel", name="cancel_button", gui_only=True)
        self.message = plain_label(name="status")
        self.widgets = [self.bar, self.cancel_button, self.message]
        self.cancel_button.clicked.connect(self._cancel)
        runner.progressed.connect(self._show_progress)
        runner.busy_changed.connect(self.show_busy)
        runner.failed.connect(self.fail)

    def say(self, text: str) -> None:
        """Show a remark."""
        self.message.native.setStyleSheet("")
        self.message.value = text

    def fail(self, text: str) -> None:
        """Show an error, here and as a notification of the viewer."""
        self.message.native.setStyleSheet("color: #e0524d")
        self.message.value = text
        # napari's notifications take what looks like a tag for markup.
        show_error(text.replace("<", "‹"))

    def show_busy(self, busy: bool) -> None:
        """Show or hide the bar and Cancel."""
        self.bar.value = 0
        self.bar.visible = self.cancel_button.visible = busy
        if busy:
            self.say("")

    def _show_progress(self, fraction: float) -> None:
        # Until the first progress, which waits for compiling, the bar only shows activity.
        self.bar.native.setRange(0, 100 if fraction > 0 else 0)
        self.bar.native.setValue(round(100 * fraction))

    def _cancel(self) -> None:
        self._runner.cancel()
        self.say("Cancelled.")
