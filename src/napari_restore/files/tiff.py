"""TIFF: plain, ImageJ, OME and BigTIFF in; OME-TIFF out."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from ..algorithms._core.errors import RestoreError
from ..algorithms._core.memory import require_memory
from .image_file import ImageFile, in_micrometres
from .stated import image_file

_LARGEST_MICROSCOPE_PIXEL = (
    20.0  # µm. Above this, a plain TIFF's resolution is meant for a printer.
)
_OME_DTYPES = {"b1": "u1", "f2": "f4", "i8": "f8", "u8": "f8"}


def read_tiff(path: Path, *, lazy: bool, labels: bool) -> ImageFile:
    """Read the first series of a file, at its full resolution."""
    with tifffile.TiffFile(path) as tiff:
        series, page = tiff.series[0], tiff.pages.first
        ends = np.add(series[-1].dataoffsets, series[-1].databytecounts) if series[-1] else [0]
        if len(tiff._files) == 1 and max(ends) > tiff.filehandle.size:
            raise RestoreError("the file is cut short")
        if lazy:
            data = _lazily(path, series)
        else:
            require_memory(
                series.nbytes, "Reading it", "Give the command a memory budget, or read it lazily"
            )
            data = series.asarray()
        letters, sizes, recipe = series.axes, _voxel_size(tiff), _description(tiff)
        # ImageJ's palettes are only a look: their indices are the measurements.
        if page.photometric == tifffile.PHOTOMETRIC.PALETTE and not (
            labels or lazy or tiff.is_imagej or tiff.is_ome
        ):
            colours = np.asarray(page.colormap).T
            colours = (colours >> 8 * int(colours.max() > 255)).astype(np.uint8)
            is_grey = (colours == colours[:, :1]).all()
            data, letters = (
                (colours[data, 0], letters) if is_grey else (colours[data], letters + "S")
            )
        elif (
            page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
            and data.dtype.kind == "u"
            and not tiff.is_imagej
        ):
            data = 2**page.bitspersample - 1 - data
        elif (
            page.photometric == tifffile.PHOTOMETRIC.MINISWHITE
            and data.dtype.kind == "b"
            and not tiff.is_shaped
        ):
            data = ~data
    return image_file(data, letters, sizes, recipe)


class _Window:
    """Reads boxes of a TIFF. It holds only the path, so that it can be sent to a cluster."""

    def __init__(self, path: Path, series: Any) -> None:
        self._path = path.resolve()
        self._is_contiguous = series.dataoffset is not None
        self.shape, self.dtype, self.ndim = series.shape, series.dtype, series.ndim

    def __dask_tokenize__(self) -> object:
        return str(self._path), self._path.stat().st_mtime_ns

    def __getitem__(self, box: Any) -> Any:
        if self._is_contiguous:
            return np.array(
                tifffile.memmap(self._path, mode="r").reshape(self.shape)[box], self.dtype
            )
        import zarr

        with tifffile.imread(self._path, aszarr=True, level=0) as store:
            return zarr.open_array(store, mode="r")[box]


def _lazily(path: Path, series: Any) -> Any:
    import dask.array as da

    chunks = [
        length if letter == "S" else 1024 if letter in "YX" else 1
        for letter, length in zip(series.axes, series.shape, strict=True)
    ]
    return da.from_array(
        _Window(path, series), tuple(chunks), fancy=False, meta=np.empty(0, series.dtype)
    )


def _ome_image(tiff: tifffile.TiffFile) -> dict[str, Any]:
    image = tifffile.xml2dict(tiff.ome_metadata or "<OME/>").get("OME") or {}
    image = image.get("Image", {})
    return dict(image[0] if isinstance(image, list) else image)


def _description(tiff: tifffile.TiffFile) -> str | None:
    text = _ome_image(tiff).get("Description") if tiff.is_ome else None
    return text if isinstance(text, str) and '"napari-restore recipe"' in text[:200] else None


def _voxel_size(tiff: tifffile.TiffFile) -> dict[str, float | None]:
    if tiff.is_ome:
        pixels = _ome_image(tiff).get("Pixels", {})
        return {
            r: in_micrometres(
                pixels.get(f"PhysicalSize{r}"), pixels.get(f"PhysicalSize{r}Unit", "µm")
            )
            for r in "ZYX"
        }
    page, notes = tiff.pages.first, tiff.imagej_metadata or {}
    unit = notes.get("unit") or {2: "inch", 3: "cm", 4: "mm", 5: "µm"}.get(page.resolutionunit)
    x, y = (in_micrometres(1 / count, unit) if count else None for count in page.resolution)
    if "unit" not in notes and (x or 0) > _LARGEST_MICROSCOPE_PIXEL:
        return {}
    return {"Z": in_micrometres(notes.get("spacing"), notes.get("zunit", unit)), "Y": y, "X": x}


def write_tiff(
    path: Path, data: Any, axes: str, voxel_size: Mapping[str, float], recipe: str | None
) -> None:
    """Write OME-TIFF. `axes` are distinct and end in YX or YXS. Lazy arrays go plane by plane."""
    dtype = np.dtype(_OME_DTYPES.get(data.dtype.str[1:], data.dtype.str[1:]))
    if (
        data.dtype.kind in "iu"
        and dtype.kind == "f"
        and isinstance(data, np.ndarray)
        and np.abs(data).max() < 2**31
    ):
        dtype = np.dtype(np.int32)
    metadata: dict[str, Any] = {
        "axes": axes,
        **{f"PhysicalSize{role}": size for role, size in voxel_size.items()},
    }
    if recipe is not None:
        # JSON's own escapes keep the text clear of anything that XML would change.
        metadata["Description"] = "".join(
            c if c == "\n" or (" " <= c <= "~" and c not in "<>&") else _escaped(c) for c in recipe
        )
    outer = axes.index("Y")
    tifffile.imwrite(
        path,
        data.astype(dtype, copy=False)
        if isinstance(data, np.ndarray)
        else _planes(data, outer, dtype),
        shape=data.shape,
        dtype=dtype,
        ome=True,
        bigtiff=data.size * dtype.itemsize > 2**32 - 2**29,
        photometric="rgb" if "S" in axes else "minisblack",
        metadata=metadata,
    )


def _escaped(character: str) -> str:
    units = character.encode("utf-16-be", "surrogatepass")
    return "".join(f"\\u{units[i : i + 2].hex()}" for i in range(0, len(units), 2))


def _planes(data: Any, outer: int, dtype: np.dtype[Any]) -> Any:
    """Compute one layer of chunks at a time, and yield its planes in order."""
    if outer == 0:
        yield np.asarray(data, dtype)
        return
    for index in np.ndindex(data.shape[: outer - 1]):
        edges = np.cumsum([0, *data.chunks[outer - 1]])
        for start, stop in zip(edges, edges[1:], strict=False):  # noqa: RUF007
            slab = data[*index, start:stop]
            require_memory(2 * slab.nbytes, "Writing it as TIFF", "Write OME-Zarr instead")
            yield from np.asarray(slab, dtype)
