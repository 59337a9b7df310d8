"""What the commands print and write. Of several processes, only the first does."""

import contextlib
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
from .._runtime import atomic
from .._runtime.checkpoint import folder_for
from .._runtime.hosts import is_leader
from .process import preload

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_A_FIT = ("fit.nc", "fit.png", "summary.txt", "summary.json")
_OF_A_COMPARISON = ("fits", *(f"comparison.{kind}" for kind in ("nc", "png", "txt", "json")))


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
