"""A recipe in the making: finished runs are appended to it."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from psygnal import Signal

from ..engine.request import Request
from .recipe import Recipe
from .steps import Source, Step
from .stored import StoredArray


@dataclass(frozen=True)
class Origin:
    """Where an input came from. `key` stays the same while a layer holds the same pixels."""

    key: Hashable
    layer: str
    stored: StoredArray | None = None


class Recording:
    """The steps so far, and which of them made each layer."""

    changed = Signal()

    def __init__(self) -> None:
        self._sources: dict[str, Source] = {}
        self._steps: list[Step] = []
        self._names: dict[Hashable, str] = {}
        self._numbers = itertools.count(1)

    @property
    def recipe(self) -> Recipe:
        """All the steps, as a recipe."""
        return Recipe(self._sources, self._steps)

    def add(
        self,
        request: Request,
        origins: Mapping[str, Origin],
        automatic: Sequence[Mapping[str, Any]],
        result_key: Hashable,
    ) -> Step:
        """Append a finished run."""
        inputs = {role: self._name_for(role, origin) for role, origin in origins.items()}
        step = Step(f"step{next(self._numbers)}", request, inputs, tuple(automatic))
        self._steps.append(step)
        self._names[result_key] = step.id
        self.changed.emit()
        return step

    def step_of(self, key: Hashable) -> Step | None:
        """Return the step that made a layer, if it is recorded."""
        return next((step for step in self._steps if step.id == self._names.get(key)), None)

    def clear(self) -> None:
        """Forget every step."""
        self._sources, self._steps, self._names = {}, [], {}
        self.changed.emit()

    def _name_for(self, role: str, origin: Origin) -> str:
        name = self._names.get(origin.key)
        if name is None:
            numbered = (f"{role}{number}" for number in itertools.count(2))
            name = next(n for n in itertools.chain([role], numbered) if n not in self._sources)
            self._names[origin.key] = name
            self._sources[name] = Source(origin.layer, origin.stored)
        elif name in self._sources and origin.stored is not None:
            self._sources[name] = replace(self._sources[name], stored=origin.stored)
        return name
