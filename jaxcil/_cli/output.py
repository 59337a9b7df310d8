"""What the commands print and write. Of several processes, only the first does."""

import contextlib
import csv
import io
import json
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from .. import __version__
from .._results import methods_text, verdict
from .._results.comparison import Comparison
from .._results.fit import Fit
from .._results.storage import TABLES
from .._results.summary import as_json, as_table
from .._runtime import atomic, netcdf
from .._runtime.checkpoint import folder_for
from .._runtime.hosts import is_leader
from .process import preload

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from .._results.study import Study

_FOR_A_PAPER = ("estimates.csv", "methods.txt", "figures")
_OF_A_FIT = ("fit.nc", "fit.png", "summary.txt", "summary.json", *_FOR_A_PAPER)
_OF_A_COMPARISON = (
    "fits",
    *(f"comparison.{x}" for x in ("nc", "png", "txt", "json")),
    *_FOR_A_PAPER,
)
OF_A_STUDY: tuple[str, ...] = (
    "specimens.csv",
    "effects.csv",
    "population.csv",
    "specimens.png",
    "effects.png",
)
OF_A_STUDY += ("study.nc", "summary.txt", "methods.txt", "figures")
OF_A_MAP = ("map.png", "map.csv", "map.nc", "summary.txt", "methods.txt", "figures")
_FORMULA = tuple("=+-@＝＋－＠\t\r")


def prepare_to_write_results() -> None:
    if is_leader():
        preload("jaxcil._results.fit_plots", "xarray", "h5netcdf")


def say(text: str) -> None:
    if is_leader():
        typer.echo(text)


def prepare(folder: Path) -> None:
    if is_leader():
        atomic.prepare_folder(folder)


def check_new(out: Path, suffix: str) -> None:
    if out.suffix.lower() != suffix:
        raise ValueError(f"--out must be a {suffix} file, such as {out.stem}{suffix}; got {out}.")
    if out.exists():
        raise FileExistsError(f"{out} already exists. Delete it, or choose another --out.")


def unused(stem: str, suffix: str = "") -> Path:
    path, number = Path(stem + suffix), 1
    while os.path.lexists(path):
        path = Path(f"{stem}-{(number := number + 1)}{suffix}")
    return path


def new_folder(stem: str) -> Path:
    """Made here and now, so that two runs that end together do not take the same one."""
    while is_leader():
        with contextlib.suppress(FileExistsError):
            (folder := unused(stem)).mkdir()
            return folder
    return Path(stem)


def write_results(fit: Fit, folder: Path, vector: str | None = None) -> None:
    """And print them, once the fit is safe on disk or has proved impossible to save."""
    if not is_leader():
        return
    try:
        folder.mkdir(exist_ok=True)
        _keep_results_of_another_release(folder, _OF_A_FIT)
        _save_fit(fit, folder)
    finally:
        say(f"\n{fit}")
    _draw_fit(fit, folder, vector)
    _say_written(folder, _OF_A_FIT)


def write_comparison(found: Comparison, folder: Path, vector: str | None = None) -> None:
    """Like `write_results`."""
    if not is_leader():
        return
    own = {name: folder / "fits" / folder_for(name) for name in found.fits}
    try:
        folder.mkdir(exist_ok=True)
        _keep_results_of_another_release(folder, _OF_A_COMPARISON)
        found.save(folder / "comparison.nc")
        _write_text(found, folder / "comparison.txt")
        atomic.write(folder / "comparison.json", verdict.as_json(found).encode())
        _write_text(methods_text.of_comparison(found), folder / "methods.txt")
        _write_table(verdict.as_table(found), folder / "estimates.csv")
        for name, fit in found.fits.items():
            own[name].mkdir(parents=True, exist_ok=True)
            _save_fit(fit, own[name])
    finally:
        say(f"\n{found}")
    write_figure(found.plot(), folder / "comparison.png", vector)
    for name, fit in found.fits.items():
        _draw_fit(fit, own[name], vector)
    _say_written(folder, _OF_A_COMPARISON)


def check_unused(folder: Path | None, names: Sequence[str]) -> None:
    """The user's own table may well be named as one of these."""
    for name in names:
        if folder and os.path.lexists(folder / name):
            raise FileExistsError(f"{folder / name} already exists. Choose another --out.")


def check_repeatable(folder: Path | None) -> None:
    """Unless they stand beside earlier results, files with these common names are the user's."""
    if folder and not any((folder / f"{x}.json").exists() for x in ("summary", "comparison")):
        check_unused(folder, _FOR_A_PAPER)


def write_study(found: "Study", folder: Path, vector: str | None = None) -> None:
    """Like `write_results`."""
    if not is_leader():
        return
    try:
        found.save(folder / "study.nc")
        for name in TABLES:
            _write_table(getattr(found, name), folder / f"{name}.csv")
        _write_text(found, folder / "summary.txt")
        _write_text(methods_text.of_study(found), folder / "methods.txt")
    finally:
        say(f"\n{found}")
    write_figure(found.contact_sheet(), folder / "specimens.png", vector)
    if len(found.effects):
        write_figure(found.plot(), folder / "effects.png", vector)
    _say_written(folder, OF_A_STUDY)


def write_map(found: "xr.Dataset", figure: "Figure", folder: Path, vector: str | None) -> None:
    if is_leader():
        say(f"\n{found.summary}")
        netcdf.write(folder / "map.nc", {"": found})
        _write_table(found.to_dataframe().reset_index(), folder / "map.csv")
        _write_text(found.summary, folder / "summary.txt")
        _write_text(methods_text.of_map(found), folder / "methods.txt")
        write_figure(figure, folder / "map.png", vector)
        _say_written(folder, OF_A_MAP)


def _say_written(folder: Path, names: Sequence[str]) -> None:
    say(f"\nWrote {', '.join(name for name in names if (folder / name).exists())} to {folder}/")


def _write_text(text: object, path: Path) -> None:
    atomic.write(path, f"{text}\n".encode(errors="backslashreplace"))


def _write_table(table: "pd.DataFrame", path: Path) -> None:
    """A spreadsheet runs text that starts as a formula does, unless an apostrophe comes first."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA) else cell

    text = table.map(inert).rename(columns=inert).to_csv(index=False, quoting=csv.QUOTE_NONNUMERIC)
    # Excel reads UTF-8 only after a mark, which other programs may trip over.
    atomic.write(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_fit(fit: Fit, folder: Path, truth: dict[str, float]) -> None:
    """The files of `write_results`, with the truth drawn in, and nothing printed."""
    if is_leader():
        _save_fit(fit, folder)
        write_figure(fit.plot(truth=truth), folder / "fit.png")


def _save_fit(fit: Fit, folder: Path) -> None:
    fit.save(folder / "fit.nc")
    _write_text(fit, folder / "summary.txt")
    atomic.write(folder / "summary.json", as_json(fit).encode())
    _write_table(as_table(fit), folder / "estimates.csv")
    _write_text(methods_text.of_fit(fit), folder / "methods.txt")


def _draw_fit(fit: Fit, folder: Path, vector: str | None) -> None:
    from .._results.fit_plots import panels_of

    write_figure(fit.plot(), folder / "fit.png")
    for name, figure in panels_of(fit) if vector else ():
        write_figure(figure, folder / "figures" / f"{name}.{vector}")


def _keep_results_of_another_release(folder: Path, names: Sequence[str]) -> None:
    """Its checkpoint cannot show that they are this same run's, so they are moved aside."""
    for path in [folder / "summary.json", *folder.glob("fits/*/summary.json")]:
        try:
            version = json.loads(path.read_bytes())["settings"]["versions"]["jaxcil"]
        except (OSError, ValueError, KeyError, TypeError):
            continue
        if version != __version__ and (found := [n for n in names if (folder / n).exists()]):
            (aside := unused(str(folder / "earlier"))).mkdir()
            for name in found:
                (folder / name).replace(aside / name)
            say(f"Moved the results of jaxcil {version} to {aside}/")
            return


def write_figure(figure: "Figure", path: Path, vector: str | None = None) -> None:
    """And a copy in that `vector` format, whose text can be edited."""
    import matplotlib.pyplot as plt

    for each in [path, *[path.parent / "figures" / f"{path.stem}.{vector}"] * bool(vector)]:
        with plt.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"}):
            kind = each.suffix[1:].lower()
            figure.savefig(buffer := io.BytesIO(), format=kind, dpi=110 if kind == "png" else 300)
        each.parent.mkdir(exist_ok=True)
        atomic.write(each, buffer.getbuffer())
    plt.close(figure)
