"""What the commands print and write. Of several processes, only the first does."""

import io
import json
from pathlib import Path
from typing import Any

import typer

from .. import _atomic
from .._batching import is_leader
from .._results.fit import Fit
from .._results.summary import as_json
from .._workflows.released import CORRECTED
from .process import preload


def prepare_to_write_results() -> None:
    if is_leader():
        preload("jaxcil._results.plots", "xarray", "h5netcdf")


def say(text: str) -> None:
    if is_leader():
        typer.echo(text)


def prepare(folder: Path) -> None:
    if is_leader():
        _atomic.prepare_folder(folder)


def unused(stem: str, suffix: str = "") -> Path:
    path, number = Path(stem + suffix), 1
    while path.exists():
        path = Path(f"{stem}-{(number := number + 1)}{suffix}")
    return path


def write_results(fit: Fit, folder: Path, truth: dict[str, float] | None) -> None:
    if not is_leader():
        return
    folder.mkdir(exist_ok=True)
    _keep_released_results(fit, folder)
    fit.save(folder / "fit.nc")
    _atomic.write(folder / "summary.txt", f"{fit}\n".encode())
    _atomic.write(folder / "summary.json", as_json(fit).encode())
    write_figure(fit.plot(truth=truth), folder / "fit.png")
    say(f"\nWrote fit.png, fit.nc, summary.txt and summary.json to {folder}/")


def _keep_released_results(fit: Fit, folder: Path) -> None:
    """Move aside a fit by 0.1.0 that this one corrects, and does not merely repeat."""
    try:
        earlier = json.loads((folder / "summary.json").read_text())["settings"]["observation"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    afresh = (folder / "checkpoint" / CORRECTED).exists()
    if "continuum" not in earlier and (
        afresh or fit.diagnostics.get("continuum", False) is not False
    ):
        (aside := folder / "jaxcil-0.1.0").mkdir(exist_ok=True)
        for name in ("fit.nc", "fit.png", "summary.txt", "summary.json"):
            if (folder / name).exists():
                (folder / name).replace(aside / name)
        say(f"\nMoved the results of jaxcil 0.1.0 to {aside}/")


def write_figure(figure: Any, path: Path) -> None:
    figure.savefig(buffer := io.BytesIO(), dpi=110)
    _atomic.write(path, buffer.getbuffer())
