"""Finding the numbers of a text among its titles, headers and footers."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..measurement import Unusable, check_size
from ..stored import axis_named
from .cells import is_gap, is_number, numbers, split, thousands_mark
from .points import Table, is_monotonic

_PIECE = 2**18  # characters that are split at a time
_COMMENT = re.compile(r"\s*(%|//|!|#(?!N/?[AVD]\b|[A-Z/0]+[!?]))")  # but not a spreadsheet's #REF!
_SUMMARY = re.compile(r"\s*((grand )?totals?|sum|mean|average|median|std|sd|min|max)\s*", re.I)
_SAMPLE = 20_000  # characters of a line, and cells in all, that the spelling is judged by
_MOST_NOTES = 6


def table_in(text: str, marks: str = ";\t| ,") -> Table:
    mark, thousands, guess = _spelling(text, marks)
    rows, values, words = _parsed(text, mark, thousands)
    first, last, labelled = _ends(rows, values.shape[1] - 1)
    header = _header(text, rows.index[first], values.shape[1] - 1, mark)
    body = _body(rows, first, last, labelled, header)
    width = int(rows["used"][body].max())
    header, unused = [*header, *[""] * width][:width], list(filter(None, header[width:]))
    grid, words, lines = values[body, :width], words[body, :width], rows.index[body].to_numpy()

    kept = ~np.isnan(grid).all(axis=0) | ~words.any(axis=0)
    kept[0] &= not labelled
    kept[-1] &= not (width > 4 and _SUMMARY.fullmatch(header[-1]))
    for row, column in np.argwhere(words & kept)[:1]:
        cell = split([_line(text, lines[row])], mark)[0][0, column].strip()
        raise Unusable(
            f"line {lines[row]} has {cell[:24]!r}, which is not a number, or is not spelt like the "
            "others. Correct it, or empty the cell."
        )
    unused += [header[i] or str(i + 1) for i in np.flatnonzero(~kept) if i or not labelled]
    notes = [guess] * bool(guess)
    notes += [f"column {name[:20]!r} holds no pattern, and was left out" for name in unused]
    for row in np.flatnonzero(~body & (rows["numbers"] >= max(3, kept.sum() / 2)))[:_MOST_NOTES]:
        if not is_monotonic(values[row][~np.isnan(values[row])]):  # as a header's are
            start = split([_line(text, rows.index[row])], mark)[0][0, 0]
            notes.append(f"line {rows.index[row]}, which starts with {start[:20]!r}, was left out")
    header = list(itertools.compress(header, kept))
    places = numbers(np.array(header, object), thousands)[0]
    return Table(grid if kept.all() else grid[:, kept], header, places, lines, notes[:_MOST_NOTES])


def _spelling(text: str, marks: str) -> tuple[str, str, str]:
    """The delimiter under which most cells are numbers; then see `thousands_mark`."""

    def cells(line: str, mark: str) -> list[str]:
        parts = re.findall("[^ \t]+", line) if mark == " " else line.split(mark)
        return [part.strip('" ') for part in parts]

    def score(line: str, mark: str) -> float:
        made = [is_number(cell) for cell in cells(line[:300], mark) if not is_gap(cell)] or [False]
        # One column is the last resort, since 100,200,300 is three numbers.
        return (
            sum(made) / len(made) if len(cells(line, mark)) > 1 else 0.5 * made[0] * (mark == " ")
        )

    starts = sorted({text.rfind("\n", 0, i) + 1 for i in range(0, len(text), 1 + len(text) // 100)})
    sample = [text[start : start + _SAMPLE].partition("\n")[0] for start in starts]
    if not (sample := [x for x in sample if re.search(r"\d", x) and not _COMMENT.match(x)]):
        return " ", "", ""
    mark = max(marks, key=lambda each: sum(score(line, each) for line in sample))
    rows, widths = split([x if len(x) < _SAMPLE else x.rpartition(mark)[0] for x in sample], mark)
    # The first row and column may be counters, which are spelt otherwise.
    inner = rows[widths >= np.median(widths) / 2][len(rows) > 2 :, int(widths.max() > 1) :]
    return mark, *thousands_mark(inner[:: 1 + inner.size // _SAMPLE].T, mark)


def _parsed(text: str, mark: str, thousands: str) -> tuple[pd.DataFrame, np.ndarray, np.ndarray]:
    """For each line but blanks and comments: what it holds, its numbers, and where it has words.

    The last two are one cell wider than most lines.
    """
    most, count = text.count("\n") + 1, 0
    rows = {k: np.empty(most, np.int32) for k in ("line", "width", "used", "numbers", "words")}
    rows["label"] = np.full(most, "", object)
    for lines in _pieces(text, mark):
        # If points set thousands off, 1.234 is not the plain number that it seems.
        cells, widths = split(list(lines.values()), mark, text=thousands == ".")
        own, wordy = numbers(cells, thousands)
        filled = cells != "" if cells.dtype == object else ~np.isnan(cells)
        place = slice(count, count := count + len(cells))
        rows["line"][place], rows["width"][place] = list(lines), widths
        rows["used"][place] = (filled * np.arange(1, cells.shape[1] + 1)).max(axis=1)
        rows["numbers"][place], rows["words"][place] = (~np.isnan(own)).sum(1), wordy.sum(1)
        rows["label"][place][wordy[:, 0]] = cells[wordy[:, 0], 0]
        if not place.start:
            if not len(usual := widths[_is_numeric({k: x[place] for k, x in rows.items()})]):
                break
            check_size(shape := (most, 1 + int(np.bincount(usual, usual).argmax())))
            values, words = np.empty(shape), np.zeros(shape, bool)
        values[place], shared = np.nan, min(shape[1], own.shape[1])
        values[place, :shared], words[place, :shared] = own[:, :shared], wordy[:, :shared]
    else:
        if count:
            columns = {k: pd.Series(x[:count], dtype=x.dtype, copy=False) for k, x in rows.items()}
            return (
                pd.DataFrame(columns, copy=False).set_index("line"),
                values[:count],
                words[:count],
            )
    raise Unusable("it holds no row of numbers. Save the pattern as a grid, one row to a line.")


def _pieces(text: str, mark: str) -> Iterator[dict[int, str]]:
    """Of lines by their numbers, so that memory holds few as text."""
    start, blank = 1, " " if mark == "\t" else " \t"
    for piece in re.finditer(rf"(?s).{{1,{_PIECE}}}(?:[^\n]*\n?){{4}}", text):
        lines = enumerate(piece[0].split("\n"), start)
        start += piece[0].count("\n")
        if kept := {n: x for n, x in lines if x.strip(blank) and not _COMMENT.match(x)}:
            yield kept


def _is_numeric(rows: Any) -> np.ndarray:
    """Whether each is mostly numbers, after a label if it has one."""
    return np.asarray(rows["numbers"] > rows["words"] - (rows["label"] != ""))


def _ends(rows: pd.DataFrame, width: int) -> tuple[int, int, bool]:
    """The first row of data and the last, and whether the rows have labels."""
    labels, widths, used = rows["label"], rows["width"].to_numpy(), rows["used"].to_numpy()
    numeric, titled = _is_numeric(rows), np.array(labels != "")
    usual = numeric & (widths == width)
    labelled = bool(titled[usual].mean() > 0.5)
    # A spoilt value is no label. Its row stays, and is refused.
    spoilt = labels[titled].str.contains(r"\d[.,]\d").to_numpy(bool) & (widths[titled] == width)
    titled[titled] = labels[titled].str.fullmatch(_SUMMARY).to_numpy(bool) if labelled else ~spoilt
    # A spreadsheet fills a title such as a year up with empty cells.
    holes = np.mean(rows["numbers"][usual] < used[usual].max() - 2) > 1 / 3
    belongs = numeric & ~titled & ~((used <= 2) & (widths > 4) & (used[usual].max() > 4) & ~holes)
    # A short row is a title, and one that lacks a cell is a header above an index.
    starts = belongs & (2 * widths >= width) & ((widths != width - 1) | (used[usual][0] < width))
    if not starts.any():
        raise Unusable("it holds no grid of numbers. Save the pattern as one, a row to a line.")
    return int(starts.argmax()), int(np.flatnonzero(belongs)[-1]), labelled


def _body(rows: pd.DataFrame, first: int, last: int, labelled: bool, header: list[str]) -> Any:
    """Which rows hold data, and not the header again or the title of a further block."""
    few = rows["numbers"] + rows["words"] <= rows["width"].iloc[first] // 2
    title = (rows["label"] != "") & few & ~(_is_numeric(rows) & labelled)
    again = (rows["numbers"] == 0) & (rows["words"] > 0) & (rows["label"] == [*header, "?"][0])
    body = np.array(~title & ~again)
    body[:first] = body[last + 1 :] = False
    # Rows may differ in their empty cells at the end, but in nothing else.
    if not len(widths := rows["width"][body & (rows["used"] > 0)]):
        raise Unusable("it holds only headers. Save the pattern as a grid, one row to a line.")
    if widths.min() < rows["used"][body].max():
        odd = widths[widths != widths.mode()[0]]
        raise Unusable(
            f"line {odd.index[0]} has {odd.iloc[0]} values where most have {widths.mode()[0]}. It "
            "may be truncated; every row must be complete, with NaN for a missing value."
        )
    return body


def _header(text: str, first: int, width: int, mark: str) -> list[str]:
    """The nearest line above the `first` that has a cell for each column, units apart."""
    found = []
    for line in (_line(text, number) for number in range(first - 1, max(0, first - 4), -1)):
        line = line.lstrip("#%!/ ") if _COMMENT.match(line) else line
        # Names may hold single spaces where wider gaps part them.
        for form in (line, mark), (line, " "), (re.sub(r"\s\s+", "\t", line.strip()), "\t"):
            (row,), (count,) = split([form[0]], form[1])
            if count in (width, width - 1) and any(row[1:] if count > 1 else row):
                found.append([""] * (width - count) + [cell.strip() for cell in row])
    naming = [cells for cells in found if width < 9 and "x" in map(axis_named, cells)]
    return (naming or found or [[]])[0]


def _line(text: str, number: int) -> str:
    return next(itertools.islice(re.finditer("(?m)^.*", text), number - 1, None))[0]
