"""Runs a recipe from files to a file that carries it."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms._core.errors import RestoreError
from ..algorithms._core.monitor import gathering, stage
from ..engine.dtypes import saturate
from ..engine.placement import axes_after, voxel_size_of_result
from ..files.image_file import ImageFile
from ..files.images import read_image, split_name, write_image
from .document import write_document
from .recipe import Recipe, image_input, replay, with_axes
from .steps import Source
from .stored import StoredArray

_READ_LAZILY = 1 << 30
_LARGEST_STORED = 256 << 20


def read_input(recipe: Recipe, name: str, path: Path, *, lazy: bool) -> ImageFile:
    """Read the file of one of a recipe's inputs, as labels if any step paints with it."""
    roles = {
        getattr(step.request.operation.inputs.get(key), "role", "mask")
        for step in recipe.steps
        for key, source in step.inputs.items()
        if source == name
    }
    is_large = lazy or (path.is_file() and path.stat().st_size > _READ_LAZILY)
    return read_image(
        path,
        lazy=is_large and not roles & {"psf", "kernel"},
        labels=bool(roles & {"mask", "frequencies"}),
    )


def fitted_to(recipe: Recipe, image: ImageFile, axes: str | None) -> Recipe:
    """Return the recipe on a file's axes. The recorded ones stand unless it says otherwise."""
    first = image_input(recipe)
    recorded = next(step for step in recipe.steps if step.image == first).request.options.axes
    if axes is None and recorded is not None and len(recorded) == len(image.axes):
        pairs = zip(image.stated_axes, recorded, strict=True)
        # Frames, channels and planes are the recorder's choice; the plane and its colours are not.
        if all(stated == role or {stated, role} <= set("?TCZ") for stated, role in pairs):
            return recipe
    axes = (axes or image.axes).upper()
    return with_axes(recipe, axes, replace(image, axes=axes).spacing)


def process_file(
    recipe: Recipe,
    files: Mapping[str, Path],
    target: Path,
    *,
    axes: str | None = None,
    lazy: bool = False,
    fingerprint: str = "",
    fit: bool = True,
) -> list[str]:
    """Write the last step's result, with the recipe as it ran. Return any remarks."""
    images = {name: read_input(recipe, name, path, lazy=lazy) for name, path in files.items()}
    first = image_input(recipe)
    source = images.get(first or "")
    if source is not None and fit:
        recipe = fitted_to(recipe, source, axes)
    sizes, shape = (dict(source.voxel_size), source.data.shape) if source else ({}, ())
    steps, chain, result, roles = [], {first}, np.empty(0), None
    is_lazy = source is not None and not isinstance(source.data, np.ndarray)
    with gathering() as remarks, stage(0, 0.05 if is_lazy else 0.9):
        for step, output in replay(recipe, {name: image.data for name, image in images.items()}):
            steps.append(step)
            result = output
            if step.image in chain and hasattr(output, "shape"):
                chain.add(step.id)
                roles = axes_after(step.request, shape)
                sizes, shape = (
                    voxel_size_of_result(step.request, sizes, shape, output.shape),
                    output.shape,
                )

    inputs = dict(recipe.inputs)
    for name, image in images.items():
        is_kept = name != first and image.data.nbytes <= _LARGEST_STORED
        inputs[name] = Source(files[name].name, StoredArray.pack(image.data) if is_kept else None)
    operation = steps[-1].request.operation
    if operation.returns == "psf" and roles is None:
        roles = "ZYX"[-result.ndim :]
    with stage(0.05 if is_lazy else 0.9, 1):
        write_image(
            target,
            _for_png(result, source) if split_name(target)[1] == ".png" else result,
            axes=roles,
            voxel_size=sizes,
            recipe=write_document(inputs, steps, fingerprint),
            labels=operation.returns == "labels",
        )
    return remarks


def _for_png(result: Any, source: ImageFile | None) -> Any:
    """Round a float result to the source's 8 or 16 bits, as PNG has nothing finer."""
    if result.dtype.kind != "f":
        return result
    if source is None or source.data.dtype.kind not in "ub" or source.data.dtype.itemsize > 2:
        raise RestoreError(
            "PNG holds whole numbers from 0 to 65535, which would lose this result; write a .tif."
        )
    return saturate(np.asarray(result), source.data.dtype.newbyteorder("="))
