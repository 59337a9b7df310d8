"""CSV, TSV and plain text, in any encoding and with any delimiter."""

import codecs
import contextlib
import csv
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..measurement import TooLarge, Unusable, check_size
from ..stored import Pending, Wanted, axis_named
from .cells import Row, is_gap, is_number, numbers, thousands_mark
from .rows import aligned, find_body, holds_values, interrupts
from .tables import Table, is_monotonic, stored_from

_LARGEST_FILE = 2**31  # bytes
_GLANCE = 2**20  # bytes
_COMMENT = re.compile(r"\s*(%|//|!|#(?!N/?[AVD]\b|[A-Z/0]+[!?]))")  # but not a spreadsheet's #REF!
# " " is any run of spaces and tabs, and "" one that may include no-break spaces.
_DELIMITERS = (";", "\t", "|", " ", ",", "")
_WORDS = {" ": re.compile(r'"[^"]*"|[^ \t]+'), "": re.compile(r"\S+")}
_PLAIN = {0x1A: None} | {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # of full width
_MOST_NOTES = 6


@contextlib.contextmanager
def open_file(path: Path, wanted: Wanted) -> Iterator[Pending]:
    if (size := path.stat().st_size) > _LARGEST_FILE:
        raise TooLarge(
            f"it has {size:,} bytes, and the limit for text is {_LARGEST_FILE:,}. Save it as .npy."
        )
    with path.open("rb") as file:
        start = file.read(_GLANCE)
    separators = max(len(re.findall(rb"\d\0*" + mark, start)) for mark in (rb"[,\n]", rb"[;\s]"))
    estimate = check_size([separators * size // len(start)])
    yield Pending(estimate, lambda: [stored_from(_table(decoded(path.read_bytes())), wanted)])


def decoded(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return content.decode("utf-32")
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16")
    if b"\0" in content[:2]:
        return content.decode("utf-16-be" if content[0] == 0 else "utf-16-le")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:  # which matters for titles, and for a no-break space in a number
        return content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _table(text: str) -> Table:
    lines = dict(enumerate(text.translate(_PLAIN).splitlines(), 1))
    kept = {n: line for n, line in lines.items() if line.strip(" ") and not _COMMENT.match(line)}
    sample = [line[:2000] for line in list(kept.values())[:: 1 + len(kept) // 50]]
    delimiter = max(_DELIMITERS, key=lambda each: sum(_score(line, each) for line in sample))
    rows = [Row(n, cells) for n, line in kept.items() if (cells := _split(line, delimiter))]
    body, left_out, labelled = find_body(rows)
    header = _header(lines, body[0], delimiter)
    body = aligned([row for row in body if not interrupts(row, header, body[0], labelled)])
    width = len(body[0].cells)
    header, unused = [*header, *[""] * width][:width], list(filter(None, header[width:]))
    columns = [i for i in range(labelled, width) if holds_values(body, i, header[i])]
    unused += [header[i] or str(i + 1) for i in sorted(set(range(labelled, width)) - set(columns))]
    if len(columns) < width:
        body = [Row(row.line, [row.cells[i] for i in columns]) for row in body]
    header = [header[i] for i in columns]

    thousands, notes = thousands_mark(body, delimiter)
    grid = np.array([numbers(row, thousands) for row in body])
    notes += [f"column {name[:20]!r} holds no pattern, and was left out" for name in unused]
    notes += [
        f"line {row.line}, which starts with {row.cells[0][:20]!r}, was left out"
        for row in left_out
        if _might_matter(row, thousands, len(columns))
    ]
    places = _numbers_or_nan(Row(0, header), thousands)
    return Table(grid, header, places, np.array([row.line for row in body]), notes[:_MOST_NOTES])


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter in _WORDS:
        cells = [word.strip('"') for word in _WORDS[delimiter].findall(line)]
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    else:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    return [] if cells == [""] else cells


def _score(line: str, delimiter: str) -> float:
    """The share of its cells that make sense, if this is the delimiter."""
    cells = _split(line, delimiter)
    filled = [cell for cell in cells if not is_gap(cell)]
    if not filled or (len(cells) < 2 and delimiter != " "):
        return 0
    # Last resorts: 100,200,300 is three numbers, and a no-break space is part of one.
    return sum(map(is_number, filled)) / len(filled) * (1 if len(cells) > 1 and delimiter else 0.5)


def _header(lines: dict[int, str], first: Row, delimiter: str) -> list[str]:
    """The nearest line above the `first` row that has a cell for each column, units apart."""
    width, found = len(first.cells), []
    for number in range(first.line - 1, max(0, first.line - 4), -1):
        line = lines[number].lstrip("#%!/ ") if _COMMENT.match(lines[number]) else lines[number]
        for cells in (_split(line, delimiter), _split(line, " ")):
            if len(cells) in (width, width - 1) and any(cells[1:] or cells):
                found.append([""] * (width - len(cells)) + cells)
    naming = [cells for cells in found if width < 9 and "x" in map(axis_named, cells)]
    return (naming or found or [[]])[0]


def _numbers_or_nan(row: Row, thousands: str) -> np.ndarray:
    cells = [cell if is_number(cell) else "" for cell in row.cells]
    for mark in (thousands, ""):
        with contextlib.suppress(Unusable):
            return numbers(Row(row.line, cells), mark)
    return np.full(len(cells), np.nan)


def _might_matter(row: Row, thousands: str, width: int) -> bool:
    """Whether a row that is left out has as many numbers as data would, and is no header."""
    values = _numbers_or_nan(row, thousands)
    values = values[~np.isnan(values)]
    return len(values) >= max(3, width / 2) and not is_monotonic(values)
