"""The widget of an operation: its form, and Run."""

import dataclasses
import functools

from magicgui.widgets import PushButton
from psygnal import Signal

from ..engine.operation import Operation
from ..engine.typed import format_value
from .form import Form
from .launch import Launch, Outcome
from .layers import Viewer


class OperationWidget(Form):
    """Runs its form off the main thread, adds the result as a layer and records the step."""

    finished = Signal(object)

    def __init__(self, operation: Operation, viewer: Viewer) -> None:
        super().__init__(operation, viewer)
        self._run_button = PushButton(text="Run", name="call_button", gui_only=True)
        self._run_button.clicked.connect(self._run)
        self._reason: str | None = None
        self.add_row(self._run_button)
        self.add_status()
        self._runner.busy_changed.connect(self._update)
        self._on_layers_changed()

    def _update(self) -> None:
        super()._update()
        reason = self.missing_input()
        self._run_button.enabled = reason is None and self._runner.job is None
        self._run_button.tooltip = reason or ""
        if reason != self._reason:
            self._reason = reason
            self._status.say(reason or "")

    def _run(self) -> None:
        with self.showing_errors():
            launch = Launch(self._viewer, self.read_request(), self.read_layers())
            self._runner.start(launch.compute, functools.partial(self._finish, launch))

    def _finish(self, launch: Launch, outcome: Outcome) -> None:
        layer = launch.finish(outcome)
        self.show_chosen(outcome.automatic)
        self._status.say("\n".join(_summarise(outcome)))
        self.finished.emit(layer)


def _summarise(outcome: Outcome) -> list[str]:
    def listing(values: dict[str, object]) -> str:
        return ", ".join(f"{name} {format_value(value, 4)}" for name, value in values.items())

    lines = [f"Chose {listing(values)}." for values in outcome.automatic[:6]]
    if outcome.layer is None and isinstance(outcome.result, list):
        lines += [
            f"Channel {channel}: {listing(dataclasses.asdict(values))}"
            for channel, values in enumerate(outcome.result)
        ]
    elif outcome.layer is None:
        lines.append(listing(dataclasses.asdict(outcome.result)))
    return lines + outcome.notices or ["Done."]
