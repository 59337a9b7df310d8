"""What the columns of a study's table say: of each picture, and of the groups."""

import contextlib
import dataclasses
import re
import unicodedata
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._files.listing import Listing, numbers_in, path_in
from .._observation.options import Observation

_FIELDS = [field.name for field in dataclasses.fields(Observation)]
_SWITCHES = ("normalise", "invert", "flatten_lighting", "continuum")
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_OF_THE_ATLAS = ("gamma", "stretch", "mottling", "invert", "components")


class Columns(NamedTuple):
    """Of a `Listing`.

    Attributes:
        observations: of each row.
        by: categories and numbers, with gaps where cells are empty.
        notes: how the columns were taken.
    """

    observations: list[Observation]
    by: pd.DataFrame
    cameras: list[Any]
    notes: list[str]

    @classmethod
    def of(cls, listing: Listing, by: str | Sequence[str] | None, given: Observation) -> "Columns":
        table, wanted = listing.table, [by] if isinstance(by, str) else list(by or [])
        terms = dict.fromkeys(_named(table, name) for name in wanted)
        chosen = pd.DataFrame({name: _term(listing, name) for name in terms}, table.index)
        fields = {name: field for name in table if (field := _spelling(name)) in _FIELDS}
        values = {
            name: _values(listing, name, field)
            for name, field in fields.items()
            if name not in terms
        }
        stated = {fields[name]: cells for name, cells in values.items() if cells is not None}
        observations = []
        for row, file in enumerate(table["file"]):
            own = {field: cells[row] for field, cells in stated.items() if cells[row] is not None}
            scale = (
                dict.fromkeys(["side", "pixel_size"]) if own.keys() & {"side", "pixel_size"} else {}
            )
            try:
                observations.append(dataclasses.replace(given, **scale | own))
            except ValueError as error:
                raise ValueError(
                    f"In the row of {file}: {error} If the column means something else, rename it."
                ) from None
        camera = next((name for name in table if _spelling(name) == "camera"), None)
        cameras = [""] * len(table) if camera is None else table[camera].astype(str).tolist()
        others = [name for name in fields if values.get(name) is None]
        return cls(observations, chosen, cameras, list(_notes(list(stated), others, chosen)))

    def shared(self) -> Observation:
        """What holds for all the rows, so that one atlas serves them."""
        found = {}
        for field in (*_OF_THE_ATLAS, "age", "bits", "flatten_lighting", "continuum"):
            values = [getattr(each, field) for each in self.observations]
            if field == "age":  # which is only a range that the atlas must reach
                values = [value for value in values if value is not None] or [None]
            if len(set(map(repr, values))) == 1:
                found[field] = values[0]
            elif field == "components":
                raise ValueError("The pictures show different components. Study each apart.")
            elif field in ("gamma", "stretch", "mottling", "age") and None not in values:
                found[field] = float(np.hstack(values).min()), float(np.hstack(values).max())
        return Observation(**found)


def _spelling(name: object) -> str:
    return re.sub(r"[\s-]+", "_", str(name).strip().lower())


def _as_seen(label: str) -> str:
    """Labels that look the same are the same."""
    return " ".join(unicodedata.normalize("NFC", label).replace("\0", "").split())


def _named(table: pd.DataFrame, name: str) -> str:
    alike = [each for each in table if _spelling(each) == _spelling(name)]
    if name in table or len(alike) == 1:
        return name if name in table else alike[0]
    raise ValueError(
        f"`by` names {name!r}, and the columns are {', '.join(table)}. Give a table with the "
        "columns file and that, or a folder of folders and by='folder'."
    )


def _term(listing: Listing, name: str) -> pd.Series:
    column = listing.table[name]
    if name in listing.orders or (found := numbers_in(column)) is None:
        column = column.map(_as_seen)
        order = dict.fromkeys(filter(None, map(_as_seen, listing.orders.get(name, column))))
        found = column.mask(column == "").astype(pd.CategoricalDtype(list(order)))
    if found.nunique() < 2:
        raise ValueError(f"The column {name} has only one value, so there is nothing to compare.")
    return found


def _values(listing: Listing, name: str, field: str) -> list[Any] | None:
    """As `Observation` takes them. None if the column holds the user's own words, such as left."""
    column, found, wrong = listing.table[name], [], []
    if field in ("side", "pixel_size", "crop") and (numbers := numbers_in(column)) is not None:
        return [None if np.isnan(x) else x for x in numbers.tolist()]
    for cell in ("" if pd.isna(each) else str(each).removesuffix(".0") for each in column):
        try:
            found.append(_value(listing, field, cell) if cell else None)
        except (KeyError, ValueError):
            wrong.append(cell)
    if wrong and (field == "pixel_size" or any(each is not None for each in found)):
        raise ValueError(
            f"The column {name} is taken as Observation's {field}, and {wrong[0]!r} cannot be one. "
            "Give it as Observation takes it, with no unit, or leave the cell empty."
        )
    return None if wrong else found


def _value(listing: Listing, field: str, cell: str) -> Any:
    if field in _SWITCHES:
        return _TRUTHS[cell.lower()]
    if field in ("mask", "colormap"):
        return path_in(listing.folder, cell) if field == "mask" else cell
    if field == "components":
        return re.split(r"[\s,;:]+", cell)
    if field in ("bits", "panel"):
        return int(cell)
    with contextlib.suppress(ValueError):  # which may have a decimal comma
        return float(cell.replace(",", "."))
    between = r"\s*:\s*" if ":" in cell else r"[\s,;]+"
    return tuple(float(x.replace(",", ".")) for x in re.split(between, cell.strip("()[]")))


def _notes(stated: list[str], own: list[str], by: pd.DataFrame) -> Iterator[str]:
    if stated:
        yield f"the table states Observation's {', '.join(stated)}, in the units that it takes"
    for name in own:
        yield f"the column {name} is your own, and not the field of Observation with that name"
    for name, column in by.items():
        if not isinstance(column.dtype, pd.CategoricalDtype):
            yield f"{name} is a number, and each unit of it multiplies a parameter by one factor"
            continue
        spellings = pd.Series(column.cat.categories)
        if len(twins := spellings[spellings.map(_spelling).duplicated(keep=False)]):
            yield f"in {name}, these are different categories: {', '.join(twins[:6])}"
