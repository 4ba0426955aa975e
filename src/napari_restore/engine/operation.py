"""A catalogue entry: what the engine and the front ends need beyond the function itself."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

import docstring_parser

from ..algorithms._core.declaration import Parameter, parameters_of
from ..algorithms._core.kinds import Input

Reach: TypeAlias = Callable[[Mapping[str, Any], Sequence[float]], Sequence[int]]

# The engine derives these from the axes and the spacing.
_SUPPLIED = ("channel_axis", "spacing")


@dataclass(frozen=True)
class Operation:
    """One operation.

    `reach` maps the parameters and the relative voxel size to how many pixels the result depends
    on along each axis. It is None when any pixel may matter.
    """

    function: Callable[..., Any]
    family: str
    title: str
    returns: Literal["image", "psf", "measurement"] = "image"
    reach: Reach | None = None
    keeps_dtype: bool = False

    @property
    def name(self) -> str:
        """The function's name, which is also the operation's in recipes and commands."""
        return self.function.__name__

    @functools.cached_property
    def inputs(self) -> dict[str, Input]:
        """The array parameters, the image first."""
        declared = self.declared.values()
        return {p.name: p.kind for p in declared if isinstance(p.kind, Input)}

    @functools.cached_property
    def parameters(self) -> dict[str, Parameter]:
        """The plain parameters that a user sets."""
        hidden = (*self.inputs, *_SUPPLIED)
        return {name: p for name, p in self.declared.items() if name not in hidden}

    @property
    def declared(self) -> dict[str, Parameter]:
        """All of the function's parameters."""
        return parameters_of(self.function)

    def input_with_role(self, role: str) -> str | None:
        """Return the name of the first input with a role, if there is one."""
        return next((name for name, kind in self.inputs.items() if kind.role == role), None)

    @property
    def keeps_grid(self) -> bool:
        """Whether the result has a pixel for each of the image's, so that a region makes sense."""
        return self.returns == "image"

    @functools.cached_property
    def doc(self) -> docstring_parser.Docstring:
        """The parsed docstring."""
        text = inspect.getdoc(self.function) or ""
        return docstring_parser.parse(text, docstring_parser.DocstringStyle.NUMPYDOC)

    @property
    def summary(self) -> str:
        """The docstring's first line."""
        return self.doc.short_description or ""

    @property
    def references(self) -> list[str]:
        """The papers that the docstring cites."""
        sections = [meta.description or "" for meta in self.doc.meta if meta.args == ["references"]]
        return [" ".join(entry.split()) for text in sections for entry in text.split("\n\n")]

    def help_for(self, parameter: str) -> str:
        """Return a parameter's description, on one line."""
        described = {entry.arg_name: entry.description for entry in self.doc.params}
        return " ".join((described.get(parameter) or "").split())
