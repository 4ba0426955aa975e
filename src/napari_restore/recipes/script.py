"""Writes a recipe as a Python script. Names and values appear only as literals."""

import builtins
import keyword
import re
import textwrap
from collections.abc import Mapping
from typing import Any

from ..engine.placement import axes_after
from .recipe import Recipe, image_input, last_result, leading_to
from .steps import Step
from .stored import StoredArray

_TAKEN = {*dir(builtins), "np", "restore", "sys", "base64", "zlib", "unpack", "process", "source"}

_UNPACK = """
def unpack(dtype, shape, data):
    raw = zlib.decompress(base64.b64decode(data))
    return np.frombuffer(raw, np.dtype(dtype).newbyteorder("<")).reshape(shape)
"""


def as_script(recipe: Recipe) -> str:
    """Return a program that gives the recipe's last result, without napari."""
    recipe = leading_to(recipe, last_result(recipe).id)
    names = _identifiers([*recipe.inputs, *(step.id for step in recipe.steps)])
    first = image_input(recipe)
    stored = {name: s.stored for name, s in recipe.inputs.items() if s.stored and name != first}
    required = [name for name in (first, *recipe.inputs) if name is not None and name not in stored]
    required = list(dict.fromkeys(required))
    arguments = [names[name] for name in required] + [
        f"{names[name]}={names[name].upper()}" for name in stored
    ]
    usage = " ".join(names[name].upper() for name in required)
    lines = [f'"""Made by napari-restore. Run as: python THIS_FILE {usage} OUTPUT.tif"""', ""]
    lines += (
        ["import base64", "import sys", "import zlib", "", "import numpy as np"]
        if stored
        else ["import sys", ""]
    )
    lines += ["import napari_restore as restore", ""]
    if stored:
        lines += [_UNPACK, ""]
        lines += [
            _constant(names[name].upper(), recipe.inputs[name].layer, array)
            for name, array in stored.items()
        ]
    lines += ["", f"def process({', '.join(arguments)}):"]
    lines += [_call(step, names) for step in recipe.steps]
    last = recipe.steps[-1]
    lines += [f"    return {names[last.id]}", "", "", 'if __name__ == "__main__":']
    lines += ["    result = process(*(restore.read_image(path).data for path in sys.argv[1:-1]))"]
    operation = last.request.operation
    if operation.returns in ("measurement", "values"):
        return "\n".join([*lines, "    print(result)", ""])
    axes = last.request.options.axes and axes_after(last.request)
    lines += [
        f"    restore.write_image(sys.argv[-1], result, axes={axes!r})",
        "",
    ]
    return "\n".join(lines)


def _identifiers(names: list[str]) -> dict[str, str]:
    chosen: dict[str, str] = {}
    for number, name in enumerate(names):
        is_plain = re.fullmatch(r"[a-z][a-z0-9]{0,30}(_[a-z]{1,20})?[0-9]{0,5}", name)
        chosen[name] = (
            name
            if is_plain and not keyword.iskeyword(name) and name not in _TAKEN
            else f"array_{number}"
        )
    return chosen


def _constant(name: str, layer: str, array: StoredArray) -> str:
    data = "\n".join(f"    {array.text[at : at + 88]!r}" for at in range(0, len(array.text), 88))
    return (
        f"# From the layer {layer!a}\n{name} = unpack({array.dtype!r}, {array.shape!r},\n{data})\n"
    )


def _call(step: Step, names: Mapping[str, str]) -> str:
    request = step.request
    values: dict[str, Any] = {
        name: value for name, value in request.parameters.items() if value is not None
    }
    values |= request.options.changed() | (
        {"automatic": list(request.frozen)} if request.frozen else {}
    )
    arguments = [
        repr(request.name),
        *(f"{role}={names[name]}" for role, name in step.inputs.items()),
    ]
    arguments += [f"{name}={value!r}" for name, value in values.items()]
    body = textwrap.fill(
        ", ".join(arguments),
        96,
        initial_indent=" " * 8,
        subsequent_indent=" " * 8,
        break_long_words=False,
        break_on_hyphens=False,
    )
    return f"    {names[step.id]} = restore.apply(\n{body},\n    )"
