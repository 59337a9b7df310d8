"""The specimens of a study: a table with a `file` column, or else plain files or arrays."""

import io
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._runtime import provenance
from .folders import expand
from .formats.cells import numbers
from .formats.tables import SHEETS, check_bytes, sheets_in, text_in
from .measurement import MOST_PATTERNS, TooLarge, Unusable
from .sources import decoding, naming, reader_of

_LARGEST_TABLE = 50_000_000  # bytes
_FILE = r"file[ _]?(?:name)?"
_PLAIN_NUMBER = r"(-?(0|[1-9]\d{0,14})(\.\d+)?)?"  # which 007 and the well 2E3 are not


class Listing(NamedTuple):
    """With a row for each specimen.

    Attributes:
        table: text and numbers, as the user gave them. Text has no gaps, but may be empty.
        sources: what is to be read for each row.
        folder: from which the table's paths lead.
        orders: of the categories, in the columns that had one.
    """

    table: pd.DataFrame
    sources: list[Any]
    folder: Path = Path()
    orders: dict[str, list[str]] = {}
    notes: tuple[str, ...] = ()


def listing_of(data: Any) -> Listing:
    path = Path(data).expanduser() if isinstance(data, str | os.PathLike) else None
    if isinstance(data, pd.DataFrame):
        with naming("The table"):
            return _from_table(data, Path())
    if path is not None and path.is_file() and reader_of(path) == "tables":
        with naming(str(path)):
            found = _from_table(_read(path), path.parent)
        provenance.note(path)
        return found
    return _from_files(data, path)


def path_in(folder: Path, cell: str) -> Path:
    """A table may have been written on Windows."""
    plain = folder / os.path.expanduser(cell)
    return plain if os.path.exists(plain) else folder / os.path.expanduser(cell.replace("\\", "/"))


def numbers_in(column: pd.Series) -> pd.Series | None:
    """With NaN in its gaps; None if it holds words."""
    if column.dtype.kind in "iuf":
        return column.astype(float)
    # A table that was typed may mix its spellings, so no cell speaks for another's.
    marks = (mark for mark in ",." if column.str.contains(rf"\d[{mark}]\d{{3}}[.,]\d").any())
    thousands, commas = next(marks, ""), column[column.str.contains(",")]
    if not thousands and len(commas) and commas.str.fullmatch(r"-?[1-9]\d{0,2},\d{3}").all():
        raise ValueError(
            f"In the column {column.name}, {commas.iloc[0]} may have a decimal comma or a "
            "thousands separator. Write it with a decimal point, and no comma."
        )
    values, are_words = numbers(column.str.replace("\n", " ").to_numpy(object), thousands)
    found = pd.Series(values, column.index, name=column.name)
    words = column[are_words | np.isinf(values)]
    if 0 < words.nunique() < found.nunique() / 2:
        raise ValueError(
            f"The column {column.name} holds numbers, but also {words.iloc[0]!r}. Make that a "
            "plain number or leave it empty; or, for categories, put a letter before each number."
        )
    return found if words.empty and found.notna().any() else None


def _from_files(data: Any, path: Path | None) -> Listing:
    items, notes = expand(data, groups=True)
    names = [str(each) if isinstance(each, Path) else f"{i}" for i, each in enumerate(items, 1)]
    if path is not None and path.is_dir():
        names = [os.path.relpath(name, path) for name in names]
    table = pd.DataFrame({"file": list(map(_as_text, names))})
    if len(set(folders := [Path(name).parent.name for name in table["file"]])) > 1:
        table["folder"] = folders
    return Listing(table, items, notes=tuple(notes))


def _read(path: Path) -> pd.DataFrame:
    """From the first header that names the files. Titles and empty rows may stand above it."""
    with decoding(path):
        check_bytes(path, _LARGEST_TABLE)
        sheets = sheets_in(path) if path.suffix.lower() in SHEETS else {"": _cells(text_in(path))}
    for sheet in sheets.values():
        for number, row in enumerate(sheet.to_numpy()):
            if any(re.fullmatch(_FILE, _as_text(cell), re.I) for cell in row):
                rows = sheet.iloc[number + 1 :]
                return rows[(rows != row).any(axis=1)].set_axis(list(row), axis=1)
    return pd.DataFrame()


def _cells(text: str) -> pd.DataFrame:
    name, mark = rf' *"?{_FILE}"? *', r"([,;\t|])"
    if not (
        header := re.search(
            rf"^(?:{name}(?:{mark}|$)|.*?{mark}{name}(?:\2|$)).*", text, re.I | re.M
        )
    ):
        return pd.DataFrame()
    sep = header[1] or header[2] or "\t"
    width = header[0].count(sep) + 1

    def within_the_header(cells: list[str]) -> list[str]:
        if any(map(str.strip, cells[width:])):
            raise Unusable(
                f"the row that starts with {cells[0]!r} has more cells than the header. Put any "
                "cell that holds a comma in quotes."
            )
        return cells[:width]

    options = {"dtype": object, "na_filter": False, "skipinitialspace": True, "engine": "python"}
    lines = io.StringIO(text[header.start() :])
    return pd.read_csv(
        lines, sep=sep, names=range(width), on_bad_lines=within_the_header, **options
    )


def _from_table(given: pd.DataFrame, folder: Path) -> Listing:
    given = given.reset_index(drop=given.index.name != "file" or "file" in given.columns)
    names = [re.sub(f"^{_FILE}$", "file", _as_text(name), flags=re.I) for name in given.columns]
    if "file" not in names:
        raise Unusable("it has no column named file. Add one, with the path of each picture.")
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise Unusable(f"two of its columns are named {twice[0]}. Rename one.")
    named = np.array([_as_text(cell) != "" for cell in given.iloc[:, names.index("file")]], bool)
    if not named.any():
        raise Unusable("it names no files.")
    if named.sum() > MOST_PATTERNS:
        raise TooLarge(f"it has over {MOST_PATTERNS:,} specimens. Study them in parts.")
    columns = {name: given.iloc[:, i] for i, name in enumerate(names) if name}
    table = pd.DataFrame({name: list(map(_as_text, x)) for name, x in columns.items()}, dtype=str)
    lacking = int((table[~named] != "").any(axis=1).sum())
    table = table[named].reset_index(drop=True)
    sources = [path_in(folder, cell) for cell in table["file"]]
    if not any(map(os.path.exists, sources)):
        raise Unusable(
            f"none of its files exists, such as {sources[0]}. Give each one's whole name, and its "
            "path from the table's folder."
        )
    orders = {
        name: list(map(_as_text, column.cat.categories))
        for name, column in columns.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    for name, column in table.items():
        words = name == "file" or name in orders
        if not words and column.any() and column.str.fullmatch(_PLAIN_NUMBER).all():
            table[name] = pd.to_numeric(column)
    notes = (f"{lacking} of the table's rows name no file, and were left out",) * bool(lacking)
    return Listing(table, sources, folder, orders, notes)


def _as_text(cell: Any) -> str:
    """A file's name may hold bytes that are no text."""
    if isinstance(cell, tuple | list | np.ndarray):
        return ":".join(map(_as_text, cell))
    return "" if pd.isna(cell) else str(cell).encode(errors="replace").decode().strip()
