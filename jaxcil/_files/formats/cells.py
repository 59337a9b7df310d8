"""From text to cells, and from cells to numbers in whichever way they are spelt."""

import collections
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import bs4
import numpy as np
import pandas as pd

from ..measurement import Unusable

_NUMBER = re.compile(
    r"[-+]?((\d+|\d{1,3}(([., ']\d\d)*[., ']\d{3})+)([.,]\d*)?|[.,]\d+)(?<!,)([ed][-+]?\d+)?",
    re.ASCII | re.IGNORECASE,
)
_GAP = re.compile(
    r"|[-+]?nan(\(\w*\))?|n/?[ad]|n\.a\.|<na>|null|none|missing|[.?\N{EM DASH}]|-+|\*+"
    r"|#(n/?[avd]|[a-z/0]+[!?])|err:\d+",
    re.IGNORECASE,
)
_SIGNS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}\N{RIGHT SINGLE QUOTATION MARK}", "--'")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # as 1,234
_MOST_CELLS = 20_000_000  # in one piece of text, with its short lines filled up


def decoded(content: bytes) -> str:
    """With one kind of line end, and without the padding and end marks of old programs."""
    text = bs4.UnicodeDammit(content, user_encodings=["utf-8", "cp1252"]).unicode_markup or ""
    return text.replace("\0", "").replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")


def split(lines: Sequence[str], mark: str, text: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """A row of cells for each line, filled up with empty ones, and how many each line has.

    Args:
        mark: the delimiter. A space stands for any run of spaces and tabs.
        text: if not, cells that are all plain numbers or gaps are given as floats.
    """
    if mark == " ":
        lines = [" ".join(filter(None, line.replace("\t", " ").split(" "))) for line in lines]
    # Quotes count only round whole cells, and not as the sign for inches.
    quoted = re.compile(rf'((?:^|(?<=[{mark}])) *"(?:[^"]|"")*" *(?=[{mark}]|$))|"|\x1f')
    lines = [quoted.sub(r"\1", x) if '"' in x or "\x1f" in x else x for x in lines]
    bare = (re.sub('"[^"]*"', "", line) if '"' in line else line for line in lines)
    widths = np.array([line.count(mark) + 1 for line in bare], np.int32)
    if len(lines) * int(widths.max()) > max(_MOST_CELLS, 2 * widths.sum()):
        raise Unusable("its lines are of very unequal length. Save the table by itself.")
    # As one column, since pandas is slow with many, and cannot tell short rows from empty cells.
    column = (mark.join(lines) + mark).encode()
    options: dict[str, Any] = {"sep": "\x1f", "lineterminator": mark, "skip_blank_lines": False}
    options |= {"names": [0], "skipinitialspace": mark != " ", "low_memory": False}
    for kind in ({}, {"dtype": object, "na_filter": False})[text:]:
        cells = pd.read_csv(io.BytesIO(column), **options | kind)[0].to_numpy()
        if cells.dtype.kind in "iuf":
            break
    rows = np.full(
        (len(lines), widths.max()), *(("", object) if cells.dtype == object else [np.nan])
    )
    rows[np.arange(rows.shape[1]) < widths[:, None]] = cells
    return rows, widths


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(_plain(cell).strip()) is not None


def is_gap(cell: str) -> bool:
    """Whether it is empty, or a program's way of saying that it has no value."""
    return _GAP.fullmatch(cell.strip()) is not None


def numbers(cells: np.ndarray, thousands: str) -> tuple[np.ndarray, np.ndarray]:
    """NaN for a gap or a word, and which are words."""
    if cells.dtype != object:
        return cells, np.zeros(cells.shape, bool)
    text = _plain("\n".join(cells.flat))
    for mark in (mark for mark in f" '{thousands}" if mark in text):
        grouped = rf"(?m)^ *[-+]?[1-9]\d{{0,2}}([{mark}]\d\d)*([{mark}]\d{{3}})+(?!\d)"
        text = re.sub(grouped, lambda found, mark=mark: found[0].replace(mark, ""), text)  # type: ignore[misc]
    # Fortran writes D for the exponent, and drops the letter from a long one.
    text = re.sub(r"[dD](?<=\d[dD])(?=[-+]?\d)", "e", text.replace(",", "."))
    text = re.sub(r"([-+](?<=\d{4}.)\d{3}$)", r"e\1", text, flags=re.MULTILINE)
    spelt = np.array(text.split("\n"), object)[: cells.size]
    values = pd.to_numeric(spelt, errors="coerce").astype(float)
    known = ~np.isnan(values)
    others = {cell: not is_gap(cell) for cell in set(spelt[~known])}
    words = np.zeros(cells.size, bool)
    words[~known] = [others[cell] for cell in spelt[~known]]
    return values.reshape(cells.shape), words.reshape(cells.shape)


def thousands_mark(columns: Iterable[Iterable[str]], delimiter: str) -> tuple[str, str]:
    """The comma or point that separates thousands, if any, and a note if that is a guess."""
    numeric = [[_plain(cell).strip() for cell in each if is_number(cell)] for each in columns]
    votes, either = collections.Counter[str](), list[str]()
    for cell in (cell for column in numeric for cell in column):
        if _EITHER.fullmatch(cell):
            either.append(cell)
        elif marks := re.findall("[.,]", cell):
            votes[marks[0] if marks[1:] else ",."[marks[0] == ","]] += 1
    if votes or not either:
        return max(votes, key=votes.__getitem__, default=""), ""
    mixed = (cell for column in numeric if any(map(_EITHER.fullmatch, column)) for cell in column)
    mark, whole = either[0][-4], sorted({cell for cell in mixed if re.fullmatch(r"\d{1,3}", cell)})
    if len(whole) > 2:  # more than a code for gaps, and fixed decimals would all have their mark
        return mark, f"{either[0]} was read as a whole number, like {whole[-1]} beside it"
    if mark == "." and delimiter != ";":
        return "", ""
    reading = "a whole number" if mark == delimiter else "a decimal fraction"
    return mark * (mark == delimiter), f"{either[0]} was read as {reading}, which is a guess"


def _plain(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).translate(_SIGNS)
