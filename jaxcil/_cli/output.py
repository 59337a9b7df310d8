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
from .._results import verdict
from .._results.comparison import Comparison
from .._results.fit import Fit
from .._results.summary import as_json
from .._runtime import atomic, netcdf
from .._runtime.checkpoint import folder_for
from .._runtime.hosts import is_leader
from .process import preload

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr
    from matplotlib.figure import Figure

    from .._results.study import Study

_OF_A_FIT = ("fit.nc", "fit.png", "summary.txt", "summary.json")
_OF_A_COMPARISON = ("fits", *(f"comparison.{kind}" for kind in ("nc", "png", "txt", "json")))
OF_A_STUDY = (
    "specimens.csv",
    "effects.csv",
    "specimens.png",
    "effects.png",
    "study.nc",
    "summary.txt",
)
OF_A_MAP = ("map.png", "map.csv", "map.nc", "summary.txt")
_FORMULA = tuple("=+-@＝＋－＠\t\r")


def prepare_to_write_results() -> None:
    if is_leader():
        preload("jaxcil._results.plots", "xarray", "h5netcdf")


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


def write_results(fit: Fit, folder: Path) -> None:
    """And print them, once the fit is safe on disk or has proved impossible to save."""
    if not is_leader():
        return
    try:
        folder.mkdir(exist_ok=True)
        _keep_results_of_another_release(folder, _OF_A_FIT)
        _save_fit(fit, folder)
    finally:
        say(f"\n{fit}")
    write_figure(fit.plot(), folder / "fit.png")
    say(f"\nWrote fit.png, fit.nc, summary.txt and summary.json to {folder}/")


def write_comparison(found: Comparison, folder: Path) -> None:
    """Like `write_results`."""
    if not is_leader():
        return
    own = {name: folder / "fits" / folder_for(name) for name in found.fits}
    try:
        folder.mkdir(exist_ok=True)
        _keep_results_of_another_release(folder, _OF_A_COMPARISON)
        found.save(folder / "comparison.nc")
        atomic.write(folder / "comparison.txt", f"{found}\n".encode())
        atomic.write(folder / "comparison.json", verdict.as_json(found).encode())
        for name, fit in found.fits.items():
            own[name].mkdir(parents=True, exist_ok=True)
            _save_fit(fit, own[name])
    finally:
        say(f"\n{found}")
    write_figure(found.plot(), folder / "comparison.png")
    for name, fit in found.fits.items():
        write_figure(fit.plot(), own[name] / "fit.png")
    say(f"\nWrote comparison.png, .nc, .txt and .json to {folder}/, and each fit to {folder}/fits/")


def check_unused(folder: Path | None, names: Sequence[str]) -> None:
    """The user's own table may well be named as one of these."""
    for name in names:
        if folder and os.path.lexists(folder / name):
            raise FileExistsError(f"{folder / name} already exists. Choose another --out.")


def write_study(found: "Study", folder: Path) -> None:
    """Like `write_results`."""
    if not is_leader():
        return
    try:
        found.save(folder / "study.nc")
        for name in ("specimens", "effects"):
            _write_table(getattr(found, name), folder / f"{name}.csv")
        atomic.write(folder / "summary.txt", f"{found}\n".encode())
    finally:
        say(f"\n{found}")
    write_figure(found.contact_sheet(), folder / "specimens.png")
    if len(found.effects):
        write_figure(found.plot(), folder / "effects.png")
    say(f"\nWrote {', '.join(n for n in OF_A_STUDY if (folder / n).exists())} to {folder}/")


def write_map(found: "xr.Dataset", figure: "Figure", folder: Path) -> None:
    if is_leader():
        say(f"\n{found.summary}")
        netcdf.write(folder / "map.nc", {"": found})
        _write_table(found.to_dataframe().reset_index(), folder / "map.csv")
        atomic.write(folder / "summary.txt", f"{found.summary}\n".encode())
        write_figure(figure, folder / "map.png")
        say(f"\nWrote {', '.join(OF_A_MAP)} to {folder}/")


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
    atomic.write(folder / "summary.txt", f"{fit}\n".encode())
    atomic.write(folder / "summary.json", as_json(fit).encode())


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


def write_figure(figure: "Figure", path: Path) -> None:
    import matplotlib.pyplot as plt

    figure.savefig(buffer := io.BytesIO(), dpi=110)
    plt.close(figure)
    atomic.write(path, buffer.getbuffer())
