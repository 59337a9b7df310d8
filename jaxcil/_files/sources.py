"""The files and arrays that the user's data stand for, and the reader of each."""

import contextlib
import glob
import importlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from natsort import natsorted, ns

from .measurement import Measurement, Unusable, check_size
from .stored import Pending, Stored, Wanted, labelled

_SUFFIXES = {
    "images": ".png .jpg .jpeg .tif .tiff .bmp .webp .gif",
    "numpy_files": ".npy .npz",
    "matlab": ".mat",
    "hdf5": ".h5 .hdf5 .nc .nc4",
    "text": ".csv .tsv .txt .dat",
}
_READERS = {suffix: name for name, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
_KNOWN = f"jaxcil reads {' '.join(_READERS)}."
# Beside other patterns these are more likely an animation of them, or a saved fit.
_LAST_RESORT = (".gif", *_SUFFIXES["hdf5"].split())
_VIDEO = (".mp4", ".m4v", ".avi", ".mov", ".mkv", ".webm", ".mpg", ".mpeg", ".wmv", ".ogv", ".mts")


def expand(source: Any) -> tuple[list[Any], list[str]]:
    """Paths and arrays, and notes on files that were passed over."""
    if isinstance(source, tuple) and hasattr(source, "patterns"):  # or else a Simulation
        return [source if isinstance(source, Measurement) else source.patterns], []
    if isinstance(source, list | tuple):
        if not source:
            raise ValueError("The data are an empty list. Give at least one pattern or file.")
        if hasattr(source[0], "patterns") or not isinstance(source[0], list | tuple | int | float):
            items, notes = zip(*map(expand, source))
            return [item for each in items for item in each], sum(notes, [])
    if not isinstance(source, str | os.PathLike):
        return [source], []
    path = Path(source).expanduser()
    if path.is_file():
        return [path], []
    found = [p for p in _matches(path, source) if p.is_file() and p.name[0] != "."]
    known = natsorted(
        (p for p in found if p.suffix.lower() in _READERS), alg=ns.PATH | ns.IGNORECASE
    )
    usable = [p for p in known if p.suffix.lower() not in _LAST_RESORT] or known
    if not (usable := usable or [p for p in found if p.suffix.lower() in _VIDEO]):
        raise ValueError(f"{source} holds no pattern files. {_KNOWN}")
    passed = [p.name for p in known if p.suffix.lower() in _LAST_RESORT and p not in usable]
    return usable, [f"{', '.join(passed[:3])}, beside the patterns, left out"] * bool(passed)


def _matches(path: Path, source: object) -> list[Path]:
    if path.is_dir():
        return list(path.iterdir())
    suffix = "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in path.suffix)
    pattern = str(path) if "[" in path.suffix else str(path).removesuffix(path.suffix) + suffix
    if not (found := glob.glob(pattern, recursive=True)):
        raise FileNotFoundError(f"{source}: no such file or folder. Check the path.")
    return list(map(Path, found))


def is_picture(path: Path) -> bool:
    return _READERS.get(path.suffix.lower()) == "images"


def name_of(item: Any) -> str:
    return str(item) if isinstance(item, Path) else "The data array"


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    try:
        yield
    except Unusable as error:
        kind = ValueError if type(error) is Unusable else type(error)
        raise kind(f"{name}: {error}") from error.__cause__
    except MemoryError:
        raise ValueError(f"{name}: it does not fit in memory. Crop it or scale it down.") from None


@contextlib.contextmanager
def opened(item: Any, wanted: Wanted) -> Iterator[Pending]:
    if not isinstance(item, Path):
        yield Pending(check_size(getattr(item, "shape", ())), lambda: [_in_memory(item)])
        return
    if (suffix := item.suffix.lower()) in _VIDEO:
        raise Unusable(
            "it is a video, which jaxcil does not decode. Export its last frame as a PNG, from a "
            "player or with: ffmpeg -sseof -1 -i VIDEO -update 1 last.png"
        )
    if suffix not in _READERS:
        raise Unusable(f"its type is unknown. {_KNOWN}")
    if item.stat().st_size == 0:
        raise Unusable("it is empty. Save or copy it again.")
    # Imported here, because the codecs are slow to load and most fits need one at most.
    reader = importlib.import_module(f".formats.{_READERS[suffix]}", __package__)
    try:
        with reader.open_file(item, wanted) as pending:
            yield pending
    except (Unusable, PermissionError, MemoryError):
        raise
    except Exception as error:  # each decoder has its own ways of saying this
        said = " ".join(str(error).split())[:200]
        raise Unusable(
            f"it is damaged, truncated or not a {suffix} file ({said}). Save or copy it again."
        ) from error


def _in_memory(item: Any) -> Stored:
    if hasattr(item, "dims") and hasattr(item, "coords"):  # from xarray
        return labelled(np.asarray(item), item.dims, {k: v.values for k, v in item.coords.items()})
    return Stored(item if np.ma.isMaskedArray(item) else np.asarray(item))
