"""The files and arrays that the user's data stand for, among whatever else lies beside them."""

import glob
import math
import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from natsort import natsorted, ns

from .._runtime.words import listed
from .measurement import MOST_PATTERNS, Measurement, TooLarge, Unusable
from .sources import name_of, opened, reader_of, unknown
from .stored import Wanted

_HIDDEN = re.compile(r"(?i)\.|~\$|thumbs\.db|desktop\.ini")
_AUXILIARY = re.compile(
    r"(?i).*masks?([\W_\d].*)?\.\w+|(notes?|readme|summary|methods|comparison)\.txt"
    r"|(fit|comparison|study|map)\.nc|(estimates|specimens|effects|population|map)\.csv"
)
_MASKS = re.compile(r"(?i)(.*[\W_])?masks?")
_FIGURE = re.compile(r"(fit|comparison|specimens|effects|map|jaxcil-inspect)(-\d+)?\.png")
# In the order in which they are taken, when they share a name.
_ORIGINALS = (".npy", ".npz", ".mat", ".tif", ".tiff", ".csv", ".png", ".heic")
_SHORTEST_SIDE = 16  # of a table that is a field, and not a list of measurements


def expand(source: Any, groups: bool = False) -> tuple[list[Any], list[str]]:
    """Paths and arrays, and notes on the files that were left out.

    Args:
        groups: a folder may stand for those within it.
    """
    source, passed = _groups(source) if groups else (source, [])
    items, left = _items(source)
    left += passed
    # Also of a list, since a shell makes one of *.png.
    for unwanted in _auxiliary_name, _folder_of_masks:
        names = [unwanted(x) if isinstance(x, Path) else "" for x in items]
        if not all(names):
            left += dict.fromkeys(filter(None, names))
            items = [x for x, name in zip(items, names) if not name]
    if len(items) > MOST_PATTERNS:
        raise TooLarge(f"There are {len(items):,} files, and the limit is {MOST_PATTERNS:,}.")
    return items, [f"these files were left out: {listed(left, 50)}"] * bool(left)


def _groups(source: Any) -> tuple[Any, list[str]]:
    """The folders within a folder, if they hold likelier patterns than it does; and the rest."""
    path = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if path is None or not path.is_dir():
        return source, []
    found = _visible(path.iterdir())
    ranks = {x: _best_rank(x) for x in found if x.is_dir() and os.access(x, os.R_OK)}
    if not ranks or (best := min(ranks.values())) >= _best_rank(path):
        return source, []
    groups = [each for each in ranks if ranks[each] == best]
    return groups, [_named(each) for each in found if each not in groups]


def _best_rank(folder: Path) -> float:
    """Of its files. Masks come after any that can be read as patterns."""
    best = math.inf
    for each in _visible(folder.iterdir()):
        if each.is_file() and reader_of(each) and (best := min(best, _rank(each)[0])) == 0:
            break
    return max(best, 2) if _MASKS.fullmatch(folder.name) else best


def _visible(paths: Iterable[Path]) -> list[Path]:
    shown = (each for each in paths if not _HIDDEN.match(each.name))
    return natsorted(shown, alg=ns.PATH | ns.IGNORECASE)


def _items(source: Any) -> tuple[list[Any], list[str]]:
    if isinstance(source, tuple) and hasattr(source, "patterns"):  # or else a Simulation
        return [source if isinstance(source, Measurement) else source.patterns], []
    if isinstance(source, list | tuple):
        if not source:
            raise ValueError("The data are an empty list. Give at least one pattern or file.")
        if hasattr(source[0], "patterns") or not isinstance(source[0], list | tuple | int | float):
            items, left = zip(*map(_items, source))
            return [x for each in items for x in each], [x for each in left for x in each]
    if not isinstance(source, str | os.PathLike):
        return [source], []
    if (path := Path(source).expanduser()).is_file():
        return [path], []
    found = _visible(_matches(path, source))
    if not (known := [each for each in found if each.is_file() and reader_of(each)]):
        first = next((f"{x.name}: {unknown(x)}" for x in found if x.is_file()), "Check the path.")
        raise ValueError(f"{source} holds no pattern files. {first}")
    ranks = {each: _rank(each) for each in known} if 1 < len(known) <= MOST_PATTERNS else {}
    (best, _), originals = min(ranks.values(), default=(0, "")), dict[Path, Path]()
    for each in sorted(
        known, key=lambda x: (*_ORIGINALS, x.suffix.lower()).index(x.suffix.lower())
    ):
        if not ranks or ranks[each][0] == best:
            originals.setdefault(each.with_suffix(""), each)
    taken = set(originals.values())
    left = [_named(x) + ranks.get(x, (0, ""))[1] for x in found if x not in taken]
    return [x for x in found if x in taken], left


def _named(path: Path) -> str:
    return name_of(Path(path.name)) + "/" * path.is_dir()


def _matches(path: Path, source: object) -> list[Path]:
    if path.is_dir():
        return list(path.iterdir())
    suffix = "".join(f"[{c.lower()}{c.upper()}]" if c.isalpha() else c for c in path.suffix)
    pattern = str(path) if "[" in path.suffix else str(path).removesuffix(path.suffix) + suffix
    if not (found := glob.glob(pattern, recursive=True)):
        raise FileNotFoundError(f"{source}: no such file or folder. Check the path.")
    return list(map(Path, found))


def _auxiliary_name(path: Path) -> str:
    """If it is a mask, a note, or one of jaxcil's own results."""
    if _FIGURE.fullmatch(path.name):
        with path.open("rb") as file:
            return _named(path) * (b"Matplotlib" in file.read(200))
    return _named(path) if _AUXILIARY.fullmatch(path.name) else ""


def _folder_of_masks(path: Path) -> str:
    return _named(path.parent) if _MASKS.fullmatch(path.parent.name) else ""


def _rank(path: Path) -> tuple[int, str]:
    """Only the lowest in a folder are taken. With the fault of a table that cannot be read."""
    beside = reader_of(path) in ("tables", "hdf5") or path.suffix.lower() == ".gif"
    if (auxiliary := bool(_auxiliary_name(path))) or reader_of(path) != "tables":
        return 3 * auxiliary + beside, ""
    try:
        with opened(path, Wanted()) as (stored, *_):
            sides = [n for n in stored.values.shape if n >= _SHORTEST_SIDE]
            measures = not stored.axes and sum(map(str.isalpha, set(stored.names))) > 3
            return int(len(sides) < 2 or measures), ""
    except Unusable as error:
        return 2, f" ({str(error).split('. ')[0]})"
