"""The reader of each file and array."""

import contextlib
import importlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .formats import images
from .measurement import Unusable
from .stored import Stored, Wanted, labelled

_SUFFIXES = {
    "tiff": ".tif .tiff .btf .tf8 .gtiff",
    "numpy_files": ".npy .npz",
    "matlab": ".mat",
    "hdf5": ".h5 .hdf5 .nc .nc4",
    "tables": ".csv .tsv .txt .dat .asc .xlsx .xlsm .xls .ods",
}
_READERS = {suffix: name for name, suffixes in _SUFFIXES.items() for suffix in suffixes.split()}
_DAMAGE = re.compile(r"(?i)truncated|checksum|\bCRC|data check|file ended|could not read bytes")
_PACKED = (".gz", ".bz2", ".xz", ".zip")
_VIDEO = (".mp4", ".m4v", ".avi", ".mov", ".mkv", ".webm", ".mpg", ".mpeg", ".wmv", ".ogv", ".mts")


def reader_of(path: Path) -> str | None:
    """Its module in `formats`."""
    if (suffix := path.suffix.lower()) in _PACKED:
        return "tables" if reader_of(path.with_suffix("")) == "tables" else None
    return _READERS.get(suffix) or ("images" if suffix in images.suffixes() else None)


def unknown(path: Path) -> Unusable:
    if path.suffix.lower() in _VIDEO:
        return Unusable(
            "it is a video, which jaxcil does not decode. Export its last frame as a PNG, from a "
            "player or with: ffmpeg -sseof -1 -i VIDEO -update 1 last.png"
        )
    return Unusable(f"its type is unknown. jaxcil reads pictures, and {' '.join(_READERS)}.")


def name_of(item: Any) -> str:
    """A file's name may hold bytes that are no text."""
    if not isinstance(item, Path):
        return "The data array"
    return os.fsencode(item).decode(errors="backslashreplace")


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
def decoding(path: Path) -> Iterator[None]:
    """Each library has its own ways of failing, and few tell a broken file from a rare kind."""
    if path.stat().st_size == 0:
        raise Unusable("it is empty. Save or copy it again.")
    try:
        yield
    except (Unusable, PermissionError, MemoryError):
        raise
    except Exception as error:
        said = " ".join(str(error).split())[:200]
        raise Unusable(
            f"it is damaged or truncated ({said}). Save or copy it again."
            if _DAMAGE.search(said.replace(str(path), ""))
            else f"it cannot be read as a {path.suffix} file ({said}). If it was truncated or "
            "altered, copy it again; if not, save it in another format."
        ) from error


@contextlib.contextmanager
def opened(item: Any, wanted: Wanted) -> Iterator[list[Stored]]:
    if isinstance(item, Path):
        if (name := reader_of(item)) is None:
            raise unknown(item)
        # Imported here, because the codecs are slow to load and most fits need one at most.
        reader = importlib.import_module(f".formats.{name}", __package__)
        with decoding(item), reader.open_file(item, wanted) as arrays:
            yield arrays
    elif hasattr(item, "dims") and hasattr(item, "coords"):  # from xarray
        units = {name: str(at.attrs.get("units", "")) for name, at in item.coords.items()}
        yield [labelled(Stored(np.asarray(item)), item.dims, item.coords, units)]
    else:
        yield [Stored(item if np.ma.isMaskedArray(item) else np.asarray(item))]
