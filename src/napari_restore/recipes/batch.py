"""Runs a recipe on many files: safely, and from where an earlier run stopped."""

import hashlib
import json
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ..algorithms._core.errors import RestoreError, unknown_name
from ..algorithms._core.monitor import checkpoint, report, stage
from ..files.images import SUFFIXES, read_image, split_name
from .document import write_document
from .on_files import process_file
from .recipe import Recipe, image_input, last_result, leading_to

FORMATS = {"tiff": ".ome.tif", "png": ".png", "zarr": ".ome.zarr", "npy": ".npy"}
_MASK_ENDINGS = ("", "_mask", "-mask", "_labels", "-labels")


@dataclass(frozen=True)
class Outcome:
    """What became of one file."""

    source: Path
    target: Path
    state: Literal["written", "kept", "failed"]
    remarks: tuple[str, ...] = ()


@dataclass(frozen=True)
class Batch:
    """A recipe and where its results go. `bound` maps an input to a file or a folder of them."""

    recipe: Recipe
    folder: Path
    bound: Mapping[str, Path] = field(default_factory=dict)
    format: str | None = None
    overwrite: bool = False
    axes: str | None = None
    lazy: bool = False

    def run(self, paths: Sequence[Path]) -> Iterator[Outcome]:
        """Process each file, or each image in each folder. A failure does not stop the rest."""
        for name, path in self.bound.items():
            if name not in self.recipe.inputs:
                raise unknown_name("input of this recipe", name, self.recipe.inputs)
            if not path.exists():
                raise RestoreError(f"{name} is bound to {path}, which does not exist.")
        recipe = leading_to(self.recipe, last_result(self.recipe).id)
        first = image_input(recipe)
        if first is None or recipe.steps[-1].request.operation.returns in ("measurement", "values"):
            raise RestoreError("The recipe turns no image into another, so it cannot run on files.")
        for name, recorded in recipe.inputs.items():
            if name != first and recorded.stored is None and name not in self.bound:
                raise RestoreError(
                    f"Input {name!r} is not stored in the recipe; bind it to a file."
                )
        sources = list({p.resolve(): p for path in paths for p in images_in(path)}.values())
        if not sources:
            raise RestoreError(
                "There are no images to process; give TIFF, PNG, JPEG, NPY or OME-Zarr files."
            )
        finders = {
            name: _finder(name, path) for name, path in self.bound.items() if name in recipe.inputs
        }
        protected = {
            _identity(p)
            for p in (*sources, *(p for b in self.bound.values() for p in images_in(b)))
        }
        signature = json.dumps([write_document(recipe.inputs, recipe.steps), self.axes])
        for number, (source, target) in enumerate(
            zip(sources, self._targets(sources), strict=True)
        ):
            checkpoint()
            try:
                with stage(number / len(sources), (number + 1) / len(sources)):
                    if _identity(target) in protected:
                        raise RestoreError(
                            f"{target} is one of the inputs; write to another folder."
                        )
                    files = {first: source} | {name: find(source) for name, find in finders.items()}
                    outcome = self._process(recipe, files, source, target, signature)
            except (RestoreError, OSError, MemoryError) as error:
                outcome = Outcome(
                    source, target, "failed", (str(error) or "There is not enough memory.",)
                )
            report((number + 1) / len(sources))
            yield outcome

    def _process(
        self, recipe: Recipe, files: Mapping[str, Path], source: Path, target: Path, signature: str
    ) -> Outcome:
        states = [(name, path.name, _state_of(path)) for name, path in files.items()]
        fingerprint = hashlib.sha256(json.dumps([signature, states]).encode()).hexdigest()[:32]
        if target.exists() and not self.overwrite:
            if not _is_current(target, fingerprint):
                raise RestoreError(
                    f"{target} exists, and was not made by this run; ask to overwrite it."
                )
            return Outcome(source, target, "kept")
        target.parent.mkdir(parents=True, exist_ok=True)
        remarks = process_file(
            recipe, files, target, axes=self.axes, lazy=self.lazy, fingerprint=fingerprint
        )
        if target.suffix in (".png", ".npy"):
            _sidecar(target).write_text(f"{fingerprint} {_state_of(target)}")
        return Outcome(source, target, "written", tuple(remarks))

    def _targets(self, sources: Sequence[Path]) -> list[Path]:
        """Name each result after its source, with as much of its path as tells them apart."""
        places = [source.absolute() for source in sources]
        stems = [split_name(place)[0] for place in places]
        shared = Counter(stem.casefold() for stem in stems)
        root = Path(os.path.commonpath([place.parent for place in places]))
        names = [
            Path(stem) if shared[stem.casefold()] == 1 else place.parent.relative_to(root) / stem
            for place, stem in zip(places, stems, strict=True)
        ]
        shared = Counter(str(name).casefold() for name in names)
        names = [
            n if shared[str(n).casefold()] == 1 else n.with_name(p.name)
            for n, p in zip(names, places, strict=True)
        ]
        seen: Counter[str] = Counter()
        targets = []
        for name, place in zip(names, places, strict=True):
            seen[key := str(name).casefold()] += 1
            suffix = FORMATS[self.format or ("zarr" if place.is_dir() else "tiff")]
            targets.append(
                self.folder
                / (f"{name}{suffix}" if seen[key] == 1 else f"{name}~{seen[key]}{suffix}")
            )
        return targets


def images_in(path: Path) -> list[Path]:
    """Return the images in a folder, or the path itself if it is not a folder of images."""
    if not path.is_dir() or any(
        (path / mark).exists() for mark in ("zarr.json", ".zgroup", ".zarray")
    ):
        return [path]
    return sorted(
        p for p in path.iterdir() if split_name(p)[1] in SUFFIXES and not p.name.startswith(".")
    )


def _finder(name: str, bound: Path) -> Callable[[Path], Path]:
    candidates = images_in(bound)
    if candidates == [bound]:
        return lambda _: bound
    by_stem: dict[str, list[Path]] = {}
    for path in candidates:
        by_stem.setdefault(split_name(path)[0].casefold(), []).append(path)

    def find(source: Path) -> Path:
        stem = split_name(source)[0]
        matches = [
            p
            for end in _MASK_ENDINGS
            for p in by_stem.get(stem.casefold() + end, ())
            if p.resolve() != source.resolve()
        ]
        if len(matches) != 1:
            raise RestoreError(
                f"{bound} has {len(matches)} files named {stem} or {stem}_mask; "
                f"{name} needs exactly one."
            )
        return matches[0]

    return find


def _identity(path: Path) -> object:
    """Return what two names of one file share, even through links."""
    return (path.stat().st_dev, path.stat().st_ino) if path.exists() else path.resolve()


def _state_of(path: Path) -> list[int]:
    return [path.stat().st_size, path.stat().st_mtime_ns]


def _sidecar(target: Path) -> Path:
    """Return where the fingerprint of a format that carries no recipe is kept."""
    return target.with_name(f".{target.name}.restore")


def _is_current(target: Path, fingerprint: str) -> bool:
    with suppress(RestoreError, OSError):
        if target.suffix in (".png", ".npy"):
            return _sidecar(target).read_text() == f"{fingerprint} {_state_of(target)}"
        return fingerprint in (read_image(target, lazy=True).recipe or "")
    return False
