"""What the commands print and write. Of several processes, only the first does."""

import csv
import io
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from .._results import methods_text, verdict
from .._results.comparison import Comparison
from .._results.fit import Fit
from .._results.storage import TABLES
from .._results.summary import as_json, as_table
from .._runtime import netcdf
from .._runtime.checkpoint import folder_for
from .._runtime.hosts import is_leader
from .destination import Destination
from .process import preload

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from .._results.study import Study

_PANELS = ("posterior", "combinations", "patterns", "features", "region")
_FORMULA = tuple("=+-@＝＋－＠\t\r")


def of_a_fit(vector: str | None) -> list[str]:
    """What `write_fit` may write. So for the others."""
    names = "fit.nc fit.png summary.txt summary.json estimates.csv methods.txt"
    return _with_figures(names, vector, *_PANELS)


def of_a_comparison(vector: str | None) -> list[str]:
    names = "comparison.nc comparison.png comparison.txt comparison.json estimates.csv methods.txt"
    return _with_figures(names, vector, "comparison") + [f"fits/*/{k}" for k in of_a_fit(vector)]


def of_a_study(vector: str | None) -> list[str]:
    tables = " ".join(f"{name}.csv" for name in TABLES)
    names = f"{tables} specimens.png effects.png study.nc summary.txt methods.txt"
    return _with_figures(names, vector, "specimens", "effects")


def of_a_map(vector: str | None) -> list[str]:
    return _with_figures("map.png map.csv map.nc summary.txt methods.txt", vector, "map")


def _with_figures(names: str, vector: str | None, *figures: str) -> list[str]:
    return names.split() + [f"figures/{name}.{vector}" for name in figures if vector]


def prepare_to_write_results() -> None:
    if is_leader():
        preload("jaxcil._results.fit_plots", "xarray", "h5netcdf")


def say(text: str) -> None:
    if is_leader():
        typer.echo(text)


def say_written(to: Destination) -> None:
    say(f"\nWrote {', '.join(dict.fromkeys(to.written))} to {to.folder}/")


def write_fit(fit: Fit, to: Destination, vector: str | None = None) -> None:
    """And print it, once it is safe on disk or has proved impossible to save."""
    if not is_leader():
        return
    try:
        save_fit(fit, to)
    finally:
        say(f"\n{fit}")
    _draw_fit(fit, to, vector)


def write_comparison(found: Comparison, to: Destination, vector: str | None = None) -> None:
    """Like `write_fit`."""
    if not is_leader():
        return
    own = {name: f"fits/{folder_for(name)}/" for name in found.fits}
    try:
        to.write("comparison.nc", found.save)
        to.write("comparison.txt", _text(found))
        to.write("comparison.json", verdict.as_json(found).encode())
        to.write("methods.txt", _text(methods_text.of_comparison(found)))
        to.write("estimates.csv", _table(verdict.as_table(found)))
        for name, fit in found.fits.items():
            save_fit(fit, to, own[name])
    finally:
        say(f"\n{found}")
    write_figure(found.plot(), to, "comparison.png", vector)
    for name, fit in found.fits.items():
        _draw_fit(fit, to, vector, own[name])


def write_study(found: "Study", to: Destination, vector: str | None = None) -> None:
    """Like `write_fit`."""
    if not is_leader():
        return
    try:
        to.write("study.nc", found.save)
        for name in TABLES:
            to.write(f"{name}.csv", _table(getattr(found, name)))
        to.write("summary.txt", _text(found))
        to.write("methods.txt", _text(methods_text.of_study(found)))
    finally:
        say(f"\n{found}")
    write_figure(found.contact_sheet(), to, "specimens.png", vector)
    if len(found.effects):
        write_figure(found.plot(), to, "effects.png", vector)


def write_map(found: "xr.Dataset", figure: "Figure", to: Destination, vector: str | None) -> None:
    say(f"\n{found.summary}")
    to.write("map.nc", lambda path: netcdf.write(path, {"": found}))
    to.write("map.csv", _table(found.to_dataframe().reset_index()))
    to.write("summary.txt", _text(found.summary))
    to.write("methods.txt", _text(methods_text.of_map(found)))
    write_figure(figure, to, "map.png", vector)


def save_fit(fit: Fit, to: Destination, within: str = "") -> None:
    to.write(f"{within}fit.nc", fit.save)
    to.write(f"{within}summary.txt", _text(fit))
    to.write(f"{within}summary.json", as_json(fit).encode())
    to.write(f"{within}estimates.csv", _table(as_table(fit)))
    to.write(f"{within}methods.txt", _text(methods_text.of_fit(fit)))


def _draw_fit(fit: Fit, to: Destination, vector: str | None, within: str = "") -> None:
    from .._results.fit_plots import panels_of

    write_figure(fit.plot(), to, f"{within}fit.png")
    for name, figure in panels_of(fit) if vector else ():
        write_figure(figure, to, f"{within}figures/{name}.{vector}")


def write_figure(figure: "Figure", to: Destination, name: str, vector: str | None = None) -> Path:
    """And a copy in that `vector` format, whose text can be edited."""
    import matplotlib.pyplot as plt

    paths = []
    for each in [name, *[f"figures/{Path(name).stem}.{vector}"] * bool(vector)]:
        with plt.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
            kind = Path(each).suffix[1:].lower()
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=110 if kind == "png" else 300)
        paths.append(to.write(each, buffer.getbuffer()))
    plt.close(figure)
    return paths[0]


def _text(text: object) -> bytes:
    return f"{text}\n".encode(errors="backslashreplace")


def _table(table: "pd.DataFrame") -> bytes:
    """A spreadsheet runs text that starts as a formula does, unless an apostrophe comes first."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell

    text = table.map(inert).rename(columns=inert).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)
    # Excel reads UTF-8 only after a mark, which other programs may trip over.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
