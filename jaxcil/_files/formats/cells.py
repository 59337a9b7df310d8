"""The cells of a text file as numbers, in whichever way they are spelt."""

import collections
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..measurement import Unusable

_SPACES = (
    " \N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}'\N{RIGHT SINGLE QUOTATION MARK}"
)
_WHOLE = rf"\d+|\d{{1,3}}(?:[.,{_SPACES}]\d{{3}})+|\d\d?(?:,\d\d)+,\d{{3}}"
_SIGN = "[-+\N{MINUS SIGN}\N{EN DASH}]"
_NUMBER = re.compile(
    rf"{_SIGN}?(?:(?:(?:{_WHOLE})(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed]{_SIGN}?\d+)?"
    r"|\d*\.\d+[-+]\d{3}|inf|infinity)",  # Fortran drops the letter from a long exponent
    re.ASCII | re.IGNORECASE,
)
_GAP = re.compile(
    r"|[-+]?nan(\(\w*\))?|n/?a|n\.a\.|<na>|null|none|missing|[.?\N{EN DASH}\N{EM DASH}]|-+|\*+"
    r"|#(n/?[avd]|[a-z/0]+[!?])|err:\d+",
    re.IGNORECASE,
)
_SPELLING = str.maketrans("dD,\N{MINUS SIGN}\N{EN DASH}", "ee.--", _SPACES)
_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}$)")
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")  # as 1,234
_GROUPED = r"\D?[1-9]\d{0,2}(_\d\d)*(_\d{3})+(?!\d)"  # with _ for the mark
_SAMPLE = 20_000  # cells that the spelling is judged by


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def is_gap(cell: str) -> bool:
    """Whether it is empty, or a program's way of saying that it has no value."""
    return _GAP.fullmatch(cell) is not None


def thousands_mark(rows: Sequence[Row], delimiter: str) -> tuple[str, list[str]]:
    """The comma or point that separates thousands, if any, and a note if that is a guess."""
    # The first row and column may be counters, which are spelt otherwise.
    inner = [row.cells[len(row.cells) > 1 : _SAMPLE // 10] for row in rows[len(rows) > 1 :]]
    columns = [
        [re.sub(f"^{_SIGN}", "", cell) for cell in column if is_number(cell)]
        for column in zip(*inner[:: 1 + sum(map(len, inner)) // _SAMPLE])
    ]
    sample = [cell for column in columns for cell in column]
    roles = collections.Counter(role for cell in sample for role in _roles(cell))
    for mark, other in (",.", ".,"):
        spare = (other, "decimal") in roles and (mark, "decimal") not in roles
        if spare or roles[mark, "thousands"] > roles[mark, "decimal"]:
            return mark, []
    either = [cell for cell in sample if _EITHER.fullmatch(cell)]
    if not either or any(role == "decimal" for _, role in roles):
        return "", []
    mixed = (cell for column in columns if any(map(_EITHER.fullmatch, column)) for cell in column)
    mark, whole = either[0][-4], sorted({cell for cell in mixed if re.fullmatch(r"\d{1,3}", cell)})
    if len(whole) > 2:  # more than a code for gaps, and fixed decimals would all have their mark
        return mark, [f"{either[0]} was read as a whole number, like {whole[-1]} beside it"]
    if mark == "." and delimiter != ";":
        return "", []
    grouped = mark == delimiter
    reading = "a whole number" if grouped else "a decimal fraction"
    return mark * grouped, [f"{either[0]} was read as {reading}, which is a guess"]


def _roles(cell: str) -> Iterator[tuple[str, str]]:
    """What this cell alone shows its commas and points to be."""
    marks = re.findall("[.,]", cell)
    if marks and not _EITHER.fullmatch(cell):
        *before, last = marks
        yield from ((mark, "thousands") for mark in before)
        if last not in before:
            yield last, "decimal"


def numbers(row: Row, thousands: str) -> np.ndarray:
    """NaN for a gap."""
    joined = "\n".join(row.cells)
    if not (thousands and thousands in joined) and "_" not in joined:
        try:
            return np.array(joined.replace(",", ".").split("\n"), float)
        except ValueError:
            pass
    return np.array([_number(cell, thousands, row.line) for cell in row.cells])


def _number(cell: str, thousands: str, line: int) -> float:
    if is_gap(cell):
        return np.nan
    bare = cell
    if thousands and (grouped := re.match(_GROUPED.replace("_", f"[{thousands}]"), cell)):
        bare = grouped[0].replace(thousands, "") + cell[grouped.end() :]
    if is_number(cell) and len(re.findall("[.,]", bare)) < 2 and not set(bare) & set(thousands):
        return float(_BARE_EXPONENT.sub("e", bare.translate(_SPELLING)))
    why = "is not spelt like the other numbers" if is_number(cell) else "is not a number"
    raise Unusable(f"line {line} has {cell[:24]!r}, which {why}. Correct it, or empty the cell.")
