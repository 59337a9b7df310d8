"""Text, packed or not, and spreadsheets."""

import bz2
import contextlib
import gzip
import lzma
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ..measurement import TooLarge, Unusable
from ..stored import Stored, Wanted
from . import exports
from .catalogue import FEWEST_VALUES, choose
from .cells import decoded, is_number
from .points import Table, stored_from
from .rows import table_in

SHEETS = (".xlsx", ".xlsm", ".xls", ".ods")
LARGEST = 500_000_000  # bytes of text, or of a workbook, once unpacked


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[list[Stored]]:
    check_bytes(path, LARGEST)
    if wanted.glance:
        yield []
    elif path.suffix.lower() in SHEETS:
        yield _from_sheets(sheets_in(path), wanted)
    else:
        found = exports.read(text := text_in(path), path, wanted) or table_in(text)
        del text
        yield [stored_from(found, wanted) if isinstance(found, Table) else found]


def check_bytes(path: Path, most: int) -> None:
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            over = sum(member.file_size for member in archive.infolist()) > most
    else:
        with _unpacked(path) as file:
            file.seek(most)
            over = bool(file.read(1))
    if over:
        raise TooLarge(f"unpacked, it has more bytes than the limit, {most:,}. Make it smaller.")


def text_in(path: Path) -> str:
    with _unpacked(path) as file:
        return decoded(file.read())


def sheets_in(path: Path) -> dict[str, pd.DataFrame]:
    return pd.read_excel(path, None, engine="calamine", header=None, dtype=object, na_filter=False)


def _unpacked(path: Path) -> Any:
    if (suffix := path.suffix.lower()) != ".zip":
        opener: Any = {".gz": gzip.open, ".bz2": bz2.open, ".xz": lzma.open}.get(suffix, open)
        return opener(path, "rb")
    with zipfile.ZipFile(path) as archive:
        if len(names := [k for k in archive.namelist() if not re.search(r"/$|__MACOSX", k)]) != 1:
            raise Unusable(f"it holds {len(names)} files. Unpack it, and give the folder.")
        return archive.open(names[0])


def _from_sheets(sheets: dict[str, pd.DataFrame], wanted: Wanted) -> list[Stored]:
    """Each is read as text, since its numbers may be text too. Those of notes are passed over."""

    def stored(sheet: pd.DataFrame) -> Stored:
        cells = sheet.loc[:, (sheet != "").any().cummax()].replace("[\r\n]", " ", regex=True)
        return stored_from(
            table_in(cells.to_csv(sep="\t", header=False, index=False), "\t"), wanted
        )

    counts = {
        k: sum(is_number(str(x)) for x in y.to_numpy().flat[:100_000]) for k, y in sheets.items()
    }
    filled = {name: sheet for name, sheet in sheets.items() if counts[name] >= FEWEST_VALUES}
    if len(filled) == 1 and wanted.variable not in filled:
        return [stored(*filled.values())]
    return choose({k: Stored(x) for k, x in filled.items()}, wanted, lambda x: stored(x.values))
