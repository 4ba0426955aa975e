"""The command of an operation, derived from its declaration."""

import dataclasses
import inspect
import json
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from ..algorithms._core.errors import RestoreError
from ..algorithms._core.kinds import Choice, Flag, Kind, Number, PerAxis
from ..algorithms._core.monitor import Monitor
from ..engine.operation import Operation
from ..engine.request import OPTION_HELP, OPTION_KINDS, REGION, options_of
from ..engine.run import bind
from ..engine.typed import format_value, parse_matrix, parse_numbers
from ..files.images import SUFFIXES, check_writable, read_image, split_name
from ..files.text import read_text
from ..recipes.on_files import process_file, read_input
from ..recipes.recipe import Recipe
from ..recipes.steps import Source, Step
from ..recipes.stored import StoredArray

_Watch = Callable[[], AbstractContextManager[Monitor]]


def command_for(operation: Operation, watch: _Watch) -> Callable[..., None]:
    """Return a function whose signature tells typer the operation's arguments and flags."""

    def command(**given: Any) -> None:
        _apply(
            operation, {name: value for name, value in given.items() if value is not None}, watch
        )

    def entry(name: str, kind: Any, marker: Any, required: bool = False) -> inspect.Parameter:
        default = inspect.Parameter.empty if required else None
        return inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=default,
            annotation=Annotated[kind, marker],
        )

    def option(
        name: str, kind: Kind | None, text: str, required: bool = False
    ) -> inspect.Parameter:
        flag = "--" + name.replace("_", "-")
        if isinstance(kind, Flag):
            return entry(
                name,
                bool | None,
                typer.Option(f"{flag}/--no-{flag[2:]}", help=text, show_default=False),
            )
        shape = (
            "|".join(kind.options)
            if isinstance(kind, Choice)
            else "NUMBER"
            if isinstance(kind, Number | PerAxis)
            else "TEXT"
            if name == "axes"
            else "FILE"
        )
        return entry(
            name,
            str | None,
            typer.Option(flag, help=text, metavar=shape, show_default=False),
            required,
        )

    names = list(operation.inputs)
    entries = [entry("input_file", Path, typer.Argument(metavar="IN"), True)] if names else []
    if operation.returns not in ("measurement", "values"):
        entries.append(
            entry(
                "output_file",
                Path,
                typer.Argument(metavar="OUT", help=".tif, .png, .npy or .zarr"),
                True,
            )
        )
    for name in names[1:]:
        typed = " A file, or rows of numbers parted by ';'." * (
            operation.inputs[name].role in ("kernel", "matrix", "points")
        )
        entries.append(
            option(name, None, operation.help_for(name) + typed, operation.declared[name].required)
        )
    for name, parameter in operation.parameters.items():
        default = (
            "" if parameter.default is None else f" [default: {format_value(parameter.default)}]"
        )
        entries.append(option(name, parameter.kind, operation.help_for(name) + default))
    entries += [
        option(name, OPTION_KINDS.get(name), OPTION_HELP[name])
        for name in options_of(operation)
        if name not in names
    ]
    entries.append(option("overwrite", Flag(), "Replace OUT if it exists."))
    command.__signature__ = inspect.Signature(entries)  # type: ignore[attr-defined]
    command.__annotations__ = {entry.name: entry.annotation for entry in entries}
    command.__doc__ = f"{operation.summary}\n\n{operation.doc.long_description or ''}"
    return command


def _apply(operation: Operation, given: dict[str, Any], watch: _Watch) -> None:
    target, overwrite = given.pop("output_file", None), given.pop("overwrite", False)
    files = {next(iter(operation.inputs)): given.pop("input_file")} if operation.inputs else {}
    sources = {}
    for name in [name for name in (*operation.inputs, REGION) if name in given]:
        text, role = given.pop(name), getattr(operation.inputs.get(name), "role", "mask")
        if (
            role in ("kernel", "matrix", "points", "psf")
            and split_name(Path(text))[1] not in SUFFIXES
        ):
            is_file = len(text) < 256 and Path(text).is_file()
            sources[name] = Source(
                "", StoredArray.pack(parse_matrix(name, read_text(Path(text)) if is_file else text))
            )
        else:
            files[name] = Path(text)
    if target is not None:
        check_writable(target)
        if target.exists() and any(
            path.exists() and target.samefile(path) for path in files.values()
        ):
            raise RestoreError(f"{target} is one of the inputs; write to another file.")
        if target.exists() and not overwrite:
            raise RestoreError(f"{target} exists; add --overwrite to replace it.")

    kinds = {
        **OPTION_KINDS,
        **{name: parameter.kind for name, parameter in operation.parameters.items()},
    }
    arguments = {name: _parse(name, value, kinds.get(name)) for name, value in given.items()}
    if operation.inputs:
        arguments = _with_calibration(operation, arguments, files)
    request, _ = bind(operation.name, (), arguments)
    sources |= {name: Source(path.name) for name, path in files.items()}
    recipe = Recipe(sources, [Step("step1", request, {name: name for name in sources})])
    with watch() as monitor:
        if target is None:
            arrays = {
                name: read_input(recipe, name, path, lazy=False).data
                for name, path in files.items()
            }
            print(json.dumps(_plain(recipe.run(**arrays)), indent=2))
        else:
            monitor.notices += process_file(recipe, files, target, fit=False)
    chosen = [
        ", ".join(f"{name} {format_value(v, 4, brief=True)}" for name, v in values.items())
        for values in monitor.automatic
    ]
    for line in (*(f"Chose {values}." for values in chosen), *dict.fromkeys(monitor.notices)):
        print(line, file=sys.stderr)


def _parse(name: str, value: Any, kind: Kind | None) -> Any:
    if isinstance(kind, Number | PerAxis):
        return None if value.strip().lower() == "auto" else parse_numbers(name, value, kind)
    return value


def _with_calibration(
    operation: Operation, arguments: dict[str, Any], files: dict[str, Path]
) -> dict[str, Any]:
    """Take from the files the axes and voxel sizes that the command does not give."""
    image = read_image(next(iter(files.values())), lazy=True)
    image = dataclasses.replace(image, axes=arguments.get("axes", image.axes).upper())
    found: dict[str, Any] = {"axes": image.axes}
    if "spacing" in operation.declared and "spacing" not in arguments:
        found["spacing"] = image.spacing
        if image.spacing and "psf" in files:
            found["psf_spacing"] = read_image(files["psf"], lazy=True).spacing
    return found | arguments


def _plain(result: Any) -> Any:
    if isinstance(result, np.ndarray):
        return result.tolist()
    if isinstance(result, list):
        return [_plain(item) for item in result]
    if isinstance(result, dict):
        return {key: _plain(item) for key, item in result.items()}
    if dataclasses.is_dataclass(result):
        return {
            f.name: _plain(getattr(result, f.name)) for f in dataclasses.fields(result) if f.repr
        }
    return result
