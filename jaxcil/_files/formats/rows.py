"""Finding the block of numbers among the titles, headers and footers of a text file."""

import collections
import itertools
import re
from collections.abc import Iterator

from ..measurement import Unusable, check_size
from .cells import Row, is_gap, is_number

_SUMMARY = re.compile(r"(grand )?totals?|sum|mean|average|median|std|sd|min|max", re.IGNORECASE)
_SAMPLE = 2000  # rows that the block's form is judged by


def _is_numeric(row: Row) -> bool:
    """Whether it is mostly numbers, after a label if it has one."""
    filled = [is_number(cell) for cell in itertools.islice(_filled(row), 40)]
    return 2 * sum(filled) > len(filled) - _has_label(row)


def _filled(row: Row) -> Iterator[str]:
    return (cell for cell in row.cells if not is_gap(cell))


def _has_label(row: Row) -> bool:
    return not is_number(row.cells[0]) and not is_gap(row.cells[0])


def find_body(rows: list[Row]) -> tuple[list[Row], list[Row], bool]:
    """The rows from the first of data to the last, the others, and whether they have labels."""
    if not (numeric := [row for row in rows[:: 1 + len(rows) // _SAMPLE] if _is_numeric(row)]):
        raise Unusable("it holds no row of numbers. Save the pattern as a grid, one row to a line.")
    widths = collections.Counter(len(row.cells) for row in numeric)
    width = max(widths, key=lambda each: each * widths[each])
    usual = [row for row in numeric if len(row.cells) == width]
    labelled = 2 * sum(map(_has_label, usual)) > len(usual)
    holes = 3 * sum(any(map(is_gap, row.cells[1:4])) for row in usual) > len(usual)

    def belongs(row: Row) -> bool:
        # A spoilt value is no label. Its row stays, and is refused.
        spoilt = len(row.cells) == width and re.search(r"\d[.,]\d", row.cells[0])
        if _has_label(row) and not spoilt and (not labelled or _SUMMARY.fullmatch(row.cells[0])):
            return False
        # A spreadsheet fills a title such as a year up with empty cells.
        padded = len(row.cells) > 4 and not holes and not any(row.cells[2:])
        return _is_numeric(row) and not padded

    def starts(row: Row) -> bool:
        """A short row is a title, and one that lacks a cell is a header above an index."""
        short = len(row.cells) == width - 1 and usual[0].cells[-1] != ""
        return belongs(row) and 2 * len(row.cells) >= width and not short

    first = next((i for i, row in enumerate(rows) if starts(row)), None)
    if first is None:
        raise Unusable("it holds no grid of numbers. Save the pattern as one, a row to a line.")
    last = next(i for i in reversed(range(len(rows))) if belongs(rows[i]))
    return rows[first : last + 1], rows[:first] + rows[last + 1 :], labelled


def holds_values(body: list[Row], column: int, name: str) -> bool:
    """Not words, and not the rows' totals."""
    if column == len(body[0].cells) - 1 > 3 and _SUMMARY.fullmatch(name):
        return False
    cells = (row.cells[column] for row in body)
    return any(map(is_number, cells)) or all(is_gap(row.cells[column]) for row in body)


def interrupts(row: Row, header: list[str], first: Row, labelled: bool) -> bool:
    """Whether it is a header again, or the title of a further block."""
    if not _has_label(row) and row.cells != header:
        return False
    is_title = not _is_numeric(row) or not labelled
    return row.cells == header or (is_title and sum(map(bool, row.cells)) <= len(first.cells) // 2)


def aligned(rows: list[Row]) -> list[Row]:
    """Rows may differ in their empty cells at the end, but in nothing else."""

    def used(row: Row) -> int:
        if row.cells[-1]:
            return len(row.cells)
        return next((i + 1 for i in reversed(range(len(row.cells))) if row.cells[i]), 0)

    if not rows:
        raise Unusable("it holds only headers. Save the pattern as a grid, one row to a line.")
    width = max(map(used, rows))
    if any(used(row) and len(row.cells) < width for row in rows):
        usual = collections.Counter(len(row.cells) for row in rows).most_common(1)[0][0]
        odd = next(row for row in rows if len(row.cells) != usual and used(row))
        raise Unusable(
            f"line {odd.line} has {len(odd.cells)} values where most have {usual}. It may be "
            "truncated; every row must be complete, with NaN for a missing value."
        )
    check_size([len(rows), width])
    return [Row(row.line, row.cells[:width] if used(row) else [""] * width) for row in rows]
