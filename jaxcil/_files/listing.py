"""The specimens of a study: a table with a `file` column, or else plain files or arrays."""

import csv
import io
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._runtime import provenance
from .formats.text import decoded
from .measurement import TooLarge, Unusable
from .sources import expand, is_picture, naming

MOST_SPECIMENS = 20_000
_LARGEST_TABLE = 20 * 2**20  # bytes
_TEXT, _SHEETS = (".csv", ".tsv", ".txt"), (".xlsx", ".xlsm", ".xls", ".ods")
_FILE = r"file[ _]?(?:name)?"
_MISSING = {"", "-", "?", "na", "n/a", "nan", "nd", "null", "none"}  # among numbers
_ERROR = r"#[A-Z][A-Z/0]+[!?]?"  # of a spreadsheet
_PLAIN_NUMBER = r"(-?(0|[1-9]\d{0,14})(\.\d+)?)?"  # which 007 and the well 2E3 are not
_THOUSANDS = r"-?[1-9]\d{0,2}(,\d{3})+"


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
    if path is not None and path.is_file() and path.suffix.lower() in _TEXT + _SHEETS:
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
    cells = (
        column.str.normalize("NFKC")
        .str.replace("−", "-")
        .str.replace(r"(?<=\d)[\s'’](?=\d{3}\b)", "", regex=True)
    )
    cells = cells.mask(cells.str.lower().isin(_MISSING) | cells.str.fullmatch(_ERROR), "")
    commas = cells[cells.str.contains(",")]
    if commas.str.fullmatch(_THOUSANDS + r"\.\d+").any():
        cells = cells.str.replace(",", "")
    elif len(commas) and commas.str.fullmatch(_THOUSANDS).all():
        raise ValueError(
            f"In the column {column.name}, {commas.iloc[0]} may have a decimal comma or a "
            "thousands separator. Write it with a decimal point, and no comma."
        )
    elif commas.str.fullmatch(r"-?\d{1,3}(\.\d{3})+,\d+").any():
        cells = cells.str.replace(".", "")
    found = pd.to_numeric(cells.str.replace(",", "."), errors="coerce").astype(float)
    words = column[~np.isfinite(found) & (cells != "")]
    if 0 < words.nunique() < found.nunique() / 2:
        raise ValueError(
            f"The column {column.name} holds numbers, but also {words.iloc[0]!r}. Make that a "
            "plain number or leave it empty; or, for categories, put a letter before each number."
        )
    return found if words.empty and cells.any() else None


def _from_files(data: Any, path: Path | None) -> Listing:
    if path is not None and path.is_dir() and not any(map(is_picture, path.iterdir())):
        below = [each for each in sorted(path.iterdir()) if each.is_dir() and each.name[0] != "."]
        data = [each for each in below if any(map(is_picture, each.iterdir()))] or data
    items, notes = expand(data)
    if any(isinstance(each, Path) and is_picture(each) for each in items):
        tables = [x for x in items if isinstance(x, Path) and x.suffix.lower() in _TEXT]
        items = [each for each in items if not any(each is table for table in tables)]
        notes += [f"{table.name}, beside the pictures, was left out" for table in tables[:3]]
    with naming("The list of files"):
        _check_count(len(items))
    names = [str(each) if isinstance(each, Path) else f"{i}" for i, each in enumerate(items, 1)]
    if path is not None and path.is_dir():
        names = [os.path.relpath(name, path) for name in names]
    table = pd.DataFrame({"file": list(map(_as_text, names))})
    if len(set(folders := [Path(name).parent.name for name in table["file"]])) > 1:
        table["folder"] = folders
    return Listing(table, items, notes=tuple(notes))


def _read(path: Path) -> pd.DataFrame:
    """From the first header that names the files. Titles and empty rows may stand above it."""
    if (size := path.stat().st_size) > _LARGEST_TABLE:
        raise TooLarge(f"it has {size:,} bytes, and the limit for a table is {_LARGEST_TABLE:,}.")
    try:
        sheets = _sheets(path) if path.suffix.lower() in _SHEETS else [_cells(path)]
    except (Unusable, OSError):
        raise
    except Exception as error:  # each library has its own
        raise Unusable(f"it is damaged, or not a {path.suffix} file ({error}).") from None
    for rows in sheets:
        for number, row in enumerate(rows):
            if any(re.fullmatch(_FILE, _as_text(cell), re.I) for cell in row):
                return _below(row, rows[number + 1 :])
    return pd.DataFrame()


def _sheets(path: Path) -> list[list[list[Any]]]:
    options: dict[str, Any] = {"header": None, "dtype": object, "keep_default_na": False}
    sheets = pd.read_excel(path, None, engine="calamine", nrows=2 * MOST_SPECIMENS, **options)
    return [sheet.to_numpy().tolist() for sheet in sheets.values()]


def _cells(path: Path) -> list[list[Any]]:
    text, mark = decoded(path.read_bytes()), r"([,;\t|])"
    name = rf' *"?{_FILE}"? *'
    header = re.search(
        rf"^{name}{mark}|{mark}{name}(?:\2|\r?$)", text.replace("\r", "\n"), re.I | re.M
    )
    delimiter = "\t" if header is None else header[1] or header[2]
    lines = io.StringIO(text, newline="")
    return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False))


def _below(header: list[Any], rows: list[list[Any]]) -> pd.DataFrame:
    rows = [row for row in rows if row != header]
    for row in rows:
        if any(map(_as_text, row[len(header) :])):
            raise Unusable(
                f"the row that starts with {row[0]!r} has more cells than the header. Put any "
                "cell that holds a comma in quotes."
            )
    cells = [[*row, *[""] * len(header)][: len(header)] for row in rows]
    return pd.DataFrame(cells, columns=header, dtype=object)


def _from_table(given: pd.DataFrame, folder: Path) -> Listing:
    given = given.reset_index(drop=given.index.name != "file" or "file" in given.columns)
    names = [re.sub(f"^{_FILE}$", "file", _as_text(name), flags=re.I) for name in given.columns]
    if "file" not in names:
        raise Unusable("it has no column named file. Add one, with the path of each picture.")
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise Unusable(f"two of its columns are named {twice[0]}. Rename one.")
    named = np.array([_as_text(cell) != "" for cell in given.iloc[:, names.index("file")]], bool)
    _check_count(int(named.sum()))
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


def _check_count(count: int) -> None:
    if not count:
        raise Unusable("it names no files.")
    if count > MOST_SPECIMENS:
        raise TooLarge(f"it has over {MOST_SPECIMENS:,} specimens. Study them in parts.")


def _as_text(cell: Any) -> str:
    """A file's name may hold bytes that are no text."""
    if isinstance(cell, tuple | list | np.ndarray):
        return ":".join(map(_as_text, cell))
    return "" if pd.isna(cell) else str(cell).encode(errors="replace").decode().strip()
