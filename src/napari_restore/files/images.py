"""Reads and writes images, telling formats by their contents and by their suffixes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..algorithms._core.errors import Cancelled, RestoreError
from ..algorithms._core.kinds import Input
from ..engine.axes import Layout, check_axes
from .atomic import replacing
from .image_file import ImageFile
from .pictures import read_picture, write_png
from .stated import image_file
from .tiff import read_tiff, write_tiff

SUFFIXES = (
    ".ome.tiff",
    ".ome.tif",
    ".ome.zarr",
    ".tiff",
    ".tif",
    ".btf",
    ".zarr",
    ".png",
    ".jpeg",
    ".jpg",
    ".npy",
)
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def split_name(path: Path) -> tuple[str, str]:
    """Return a file's name without its image suffix, and that suffix in lower case."""
    suffix = next((s for s in SUFFIXES if path.name.lower().endswith(s)), path.suffix.lower())
    return path.name[: len(path.name) - len(suffix)], suffix


def is_tiff(path: Path) -> bool:
    """Tell whether a file starts as a TIFF does."""
    with path.open("rb") as file:
        return file.read(4) in _TIFF_MARKS


def read_image(
    path: str | os.PathLike[str], *, lazy: bool = False, labels: bool = False
) -> ImageFile:
    """Read TIFF, PNG, JPEG, NPY or OME-Zarr.

    Parameters
    ----------
    path
        The file. Its format is told from its contents.
    lazy
        Give a TIFF or NPY file as a dask array. OME-Zarr always is one.
    labels
        The file is a mask: keep the indices of a palette, and make one label of each colour.

    Returns
    -------
    ImageFile
        Its ``data``, ``axes``, ``voxel_size`` in micrometres, and ``spacing`` for `apply`.
    """
    path = Path(path)
    try:
        image = _read(path, lazy, labels)
        if image.data.dtype.kind not in "biuf" or image.data.size == 0:
            raise RestoreError(
                f"it holds {image.data.dtype} of shape {image.data.shape}, not real pixels"
            )
    except (Cancelled, MemoryError):
        raise
    except Exception as error:  # decoders raise all sorts on a damaged file
        reason = getattr(error, "strerror", None) or str(error).rstrip(".") or type(error).__name__
        raise RestoreError(f"Cannot read {path}: {reason}.") from error
    return _colours_as_labels(image) if labels and "S" in image.axes else image


def _read(path: Path, lazy: bool, labels: bool) -> ImageFile:
    if path.is_dir():
        from .ome_zarr import read_levels

        return read_levels(path)[0]
    with path.open("rb") as file:
        start = file.read(6)
    if start[:4] in _TIFF_MARKS:
        return read_tiff(path, lazy=lazy, labels=labels)
    if start.startswith((b"\x89PNG", b"\xff\xd8")):
        return read_picture(path, labels=labels)
    if start != b"\x93NUMPY":
        raise RestoreError("it is not TIFF, PNG, JPEG or NPY")
    data = np.load(path, mmap_mode="r" if lazy else None, allow_pickle=False)
    if data.ndim < 2:
        raise RestoreError(f"it has shape {data.shape}, and an image has at least 2 axes")
    is_rgb = data.ndim > 2 and data.shape[-1] in (3, 4) and min(data.shape[-3:-1]) > 4
    if lazy:
        import dask.array as da

        data = da.from_array(data, name=False, fancy=False, lock=False, getitem=da.core.getter)
    return image_file(data, ("YXS" if is_rgb else "YX").rjust(data.ndim, "?"))


def _colours_as_labels(image: ImageFile) -> ImageFile:
    colours = np.asarray(image.data)
    labels = colours[..., 0]
    if (colours[..., :3] != colours[..., :1]).any():
        labels = (colours[..., :3].astype(np.int64) << [32, 16, 0]).sum(axis=-1)
    if colours.shape[-1] == 4 and not colours[..., 3].all():  # painted on a clear layer
        labels = np.where(colours[..., 3], np.maximum(labels, 1), 0)
    return ImageFile(labels, image.axes[:-1], image.stated_axes[:-1], image.voxel_size)


def write_image(
    path: str | os.PathLike[str],
    data: Any,
    *,
    axes: str | None = None,
    voxel_size: Mapping[str, float] | None = None,
    recipe: str | None = None,
    labels: bool = False,
) -> None:
    """Write OME-TIFF, PNG, NPY or OME-Zarr, as the suffix says. The file appears only when whole.

    Parameters
    ----------
    path
        Where to write. An existing file is replaced.
    data
        The pixels: a numpy or dask array.
    axes
        Their roles, as for `apply`.
    voxel_size
        In micrometres, by axis: ``{"Z": 0.3, "Y": 0.1, "X": 0.1}``.
    recipe
        A recipe's text, for TIFF and OME-Zarr to carry.
    labels
        The pixels are ids, so a pyramid picks them and does not average them.
    """
    path = Path(path)
    suffix = check_writable(path)
    data = data if hasattr(data, "dask") else Input("image").check("data", data)
    axes = Layout.of(data.shape, axes and check_axes(axes), planes=False).axes
    sizes = {role: float(size) for role, size in (voxel_size or {}).items() if role in axes}
    if suffix.endswith("zarr"):
        from .ome_zarr import write_zarr

        if "C" in axes and "S" in axes:
            raise RestoreError("OME-Zarr cannot hold both channels and RGB samples; write a .tif.")
        try:
            return write_zarr(path, *_in_order(data, axes, "TCSZYX"), sizes, recipe, labels=labels)
        except OSError as error:
            raise RestoreError(f"Cannot write {path}: {error.strerror or error}.") from None
    with replacing(path) as draft:
        if suffix == ".npy":
            with draft.open("wb") as file:
                np.save(file, Input("image").check("data", data))
        elif suffix == ".png":
            write_png(draft, *_in_order(Input("image").check("data", data), axes, "TCZYXS"))
        else:
            outer = "".join(dict.fromkeys(role for role in axes + "TCZ" if role in "TCZ"))
            write_tiff(draft, *_in_order(data, axes, outer + "YXS"), sizes, recipe)
    return None


def check_writable(path: Path) -> str:
    """Return the suffix of a path, or raise a `RestoreError` if that format cannot be written."""
    suffix = split_name(path)[1]
    if suffix not in SUFFIXES or suffix in (".jpg", ".jpeg"):
        raise RestoreError(f"Cannot write {path}: end its name with .tif, .png, .npy or .zarr.")
    return suffix


def _in_order(data: Any, axes: str, order: str) -> tuple[Any, str]:
    """Put the axes in a format's order. Several axes of frames become one."""
    permutation = sorted(range(len(axes)), key=lambda axis: order.index(axes[axis]))
    data, axes = data.transpose(permutation), "".join(axes[axis] for axis in permutation)
    if (count := axes.count("T")) > 1:
        first = axes.index("T")
        data, axes = (
            data.reshape(*data.shape[:first], -1, *data.shape[first + count :]),
            axes.replace("T" * count, "T"),
        )
    return data, axes
