"""Grids of numbers in CSV, TSV and plain text."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from .measurement import Unusable

_LARGEST_FILE = 2**31  # bytes
_COMMENT = re.compile(r"\s*(%|#(?!N/A|[A-Z/0]+[!?]))")  # but not a spreadsheet's #DIV/0!
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")


def read_text(path: Path) -> np.ndarray:
    if (size := path.stat().st_size) > _LARGEST_FILE:
        raise Unusable(
            f"it has {size:,} bytes, and the limit for text is {_LARGEST_FILE:,}. Save it as .npy."
        )
    lines = [
        (number, line)
        for number, line in enumerate(_decode(path.read_bytes()).splitlines(), 1)
        if line.strip(" \t,;\x1a") and not _COMMENT.match(line)
    ]
    if not lines:
        raise Unusable("it holds no numbers. Save the pattern as a grid, one row to a line.")
    delimiter = _delimiter(lines[-1][1])
    rows = [(number, _cells(line, delimiter)) for number, line in lines]

    labelled = all(len(cells) > 1 and not _is_number(cells[0]) for _, cells in rows[-3:])
    width = len(rows[-1][1])
    start = next(
        (i for i, (_, cells) in enumerate(rows) if _is_data(cells[labelled:], width)), None
    )
    if start is None:
        raise Unusable("it holds no row of numbers. Save the pattern as a grid, one row to a line.")
    width = len(rows[start][1])
    for number, cells in rows[start:]:
        if len(cells) != width:
            raise Unusable(
                f"line {number} has {len(cells)} values where the first row has {width}. It may "
                "be truncated, or have empty cells; every row must be complete."
            )
    grid = np.array([_numbers(number, cells[labelled:]) for number, cells in rows[start:]])
    return _without_counters(grid)


def _decode(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    return content.decode("utf-8-sig", errors="replace")  # only a title can be anything but ASCII


def _delimiter(line: str) -> str | None:
    """None stands for white space. Unless commas are the delimiter, they are decimal marks."""
    for mark in ";\t":
        if mark in line.strip():
            return mark
    words = line.split()
    return (
        None
        if (len(words) > 1 and all(map(_DECIMAL_COMMA.fullmatch, words))) or "," not in line
        else ","
    )


def _cells(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        cells = [word.strip('"') for word in line.split()]
    else:
        cells = next(
            csv.reader([line.rstrip(delimiter + " ")], delimiter=delimiter, skipinitialspace=True)
        )
    return [cell.strip().replace(",", ".").replace("\N{MINUS SIGN}", "-") for cell in cells]


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True


def _is_data(cells: list[str], width: int) -> bool:
    """A title or header is short, mostly words, or starts with a label before column numbers."""
    numeric = [_is_number(cell) for cell in cells]
    if 2 * sum(numeric) < len(cells) + 1 or 2 * len(cells) < width:
        return False
    counted = [float(cell) for cell, number in zip(cells, numeric) if number]
    return not (len(counted) > 3 and _counts(np.array(counted)))


def _numbers(line: int, cells: list[str]) -> np.ndarray:
    try:
        return np.array(cells, float)
    except ValueError:
        cell = next(cell for cell in cells if not _is_number(cell))
        found = f"{cell[:20]!r}, which is not a number" if cell else "an empty cell"
        raise Unusable(f"line {line} has {found}. Fill it in, or crop the grid.") from None


def _counts(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool(np.all(np.diff(values) == 1))


def _without_counters(grid: np.ndarray) -> np.ndarray:
    indexed = len(grid) > 1 and grid.shape[1] > 1 and _counts(grid[:, 0])
    return grid[:, 1:] if indexed else grid
