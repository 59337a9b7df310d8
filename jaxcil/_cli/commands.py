"""The subcommands and their options."""

import dataclasses
import io
import json
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from typer import Argument, Option

from .. import _atomic, _inference, _simulation, _summary
from .._batching import is_leader
from .._files.reading import measure
from .._fit import Fit
from .._observation.effects.base import min_max
from .._observation.options import Observation
from .._solvers.solve import Status, describe, tally
from .._space.grid import size_of
from ..methods import _from_name
from ..models import GiererMeinhardt
from .arguments import BUILT_IN, parse_model, parse_prior
from .measurement import with_observation

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

ModelName = Annotated[str, Argument(help="A name from `jaxcil models`, or my_file.py:MyModel.")]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Fix a parameter.")
]
GridSize = Annotated[str | None, Option(metavar="NxM", help="Nodes to simulate on.")]
Files = Annotated[list[str], Argument(help="Pictures, arrays, folders or globs.")]
Variable = Annotated[str | None, Option(help="Which array of a .npz or .mat file.")]
Seed = Annotated[int, Option(help="The same key gives the same result.")]
Tolerance = Annotated[float | None, Option(help="Of the solver.")]


@app.command()
def demo(
    out: Annotated[Path, Option(help="Folder for the results.")] = Path("jaxcil-demo"),
    key: Seed = 0,
) -> None:
    """Fit one simulated, min-max scaled pattern, and compare with the truth."""
    _prepare(out)
    model, truth = GiererMeinhardt(), {"mu_v": 0.55, "mu_w": 0.9}
    pattern = _simulation.simulate(model.replace(**truth), key=key, rtol=1e-5).patterns[0]
    fit = _inference.infer(model, min_max(pattern), key=key)
    _say(f"\n{fit}\n")
    for name, (low, high) in fit.interval().items():
        _say(
            f"{name}: truth {truth[name]}, estimate {fit.map[name]:.4f} "
            f"(90% interval {low:.4f} to {high:.4f})"
        )
    _write_results(fit, out, truth)


@app.command()
def models() -> None:
    """List the built-in models, their parameters and their default priors."""
    for name, kind in BUILT_IN.items():
        model = kind()
        values = " ".join(f"{k}={value:g}" for k, value in model.parameters.items())
        prior = " ".join(
            k if ends is None else f"{k}={ends[0]:g}:{ends[1]:g}"
            for k, ends in model.default_prior.items()
        )
        _say(f"{name}: {(kind.__doc__ or '').splitlines()[0]}")
        _say(f"  components  {', '.join(model.components)} on {size_of(model.grid.shape)} nodes")
        _say(f"  parameters  {values}\n  fitted      {prior}\n")


@app.command()
def simulate(
    model: ModelName,
    n: Annotated[int, Option("--count", "-n", help="How many patterns.")] = 1,
    settings: Settings = None,
    grid: GridSize = None,
    tolerance: Tolerance = None,
    key: Seed = 0,
    out: Annotated[Path, Option(help="A .npy file; a .png preview goes beside it.")] = Path(
        "patterns.npy"
    ),
) -> None:
    """Simulate patterns and save them as (n, component, *grid)."""
    from .._plots import plot_patterns

    chosen = parse_model(model, settings, grid)
    if out.suffix != ".npy":
        raise ValueError(f"--out must be a .npy file, such as {out.stem}.npy; got {out}.")
    for path in (out, out.with_suffix(".png")):
        if path.exists():
            raise FileExistsError(f"{path} already exists. Delete it, or choose another --out.")
    _prepare(out.parent)
    run = _simulation.simulate(chosen, n, key=key, rtol=tolerance)
    ended = describe(tally(run.status))
    if not len(usable := run.patterns[run.status <= Status.FLAT]):
        raise ValueError(f"Every simulation failed ({ended}). Check the parameter values.")
    if is_leader():
        np.save(buffer := io.BytesIO(), run.patterns)
        _atomic.write(out, buffer.getbuffer())
        _write_figure(plot_patterns(usable, chosen.components), out.with_suffix(".png"))
    _say(f"{ended}. Wrote {out} and {out.with_suffix('.png')}.")


@app.command()
@with_observation
def inspect(
    files: Files,
    model: Annotated[
        str | None, Option(help="The model that would be fitted. Its grid sets the tiles.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="A .png file; by default an unused jaxcil-inspect.png.")
    ] = None,
    variable: Variable = None,
    grid: GridSize = None,
    *,
    observation: Observation,
) -> None:
    """Show what would be fitted in FILES, and what would be assumed, without a fit."""
    from .._inspection import inspect

    if out is not None and out.suffix.lower() != ".png":
        raise ValueError(f"--out must be a .png file, such as {out.stem}.png; got {out}.")
    if out is not None and out.exists():
        raise FileExistsError(f"{out} already exists. Delete it, or choose another --out.")
    if model is None and grid is not None:
        raise ValueError("--grid is the grid of a model. Give --model too.")
    chosen = None if model is None else parse_model(model, None, grid)
    data = measure(files, chosen, len(observation.components or ()) or None, variable)
    out = out or _unused("jaxcil-inspect", ".png")
    _prepare(out.parent)
    text, figure = inspect(data, chosen, observation)
    if is_leader():
        _write_figure(figure, out)
    _say(f"{text}\n\nWrote {out}")


@app.command()
@with_observation
def infer(
    model: ModelName,
    files: Files,
    fit: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=LOW:HIGH",
            help="Fit these instead of the default ones. NAME alone takes its default range.",
        ),
    ] = None,
    settings: Settings = None,
    out: Annotated[
        Path | None,
        Option(help="Folder for the results and the checkpoint. The same command resumes from it."),
    ] = None,
    method: Annotated[str, Option(help="emulated, cil, mcil or scil.")] = "emulated",
    feature: Annotated[
        list[str] | None, Option(help="A feature or norm to use; repeatable.")
    ] = None,
    simulations: Annotated[
        int | None, Option(help="The most in all (emulated), or per step (scil).")
    ] = None,
    steps: Annotated[int | None, Option(help="In each chain.")] = None,
    tolerant: Annotated[
        bool | None,
        Option("--tolerant/--strict", help="Allow for wrong equations always, or never."),
    ] = None,
    variable: Variable = None,
    grid: GridSize = None,
    tolerance: Tolerance = None,
    key: Seed = 0,
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False,
    *,
    observation: Observation,
) -> None:
    """Find the parameters that could have made the patterns in FILES."""
    chosen = parse_model(model, settings, grid)
    prior = parse_prior(chosen, fit, settings)
    options: Any = _from_name(method)
    for name, value in {"simulations": simulations, "steps": steps, "tolerant": tolerant}.items():
        if value is not None:
            if not hasattr(options, name):
                raise ValueError(f"--{name} does not apply to --method {method}. Leave it out.")
            options = dataclasses.replace(options, **{name: value})
    data = measure(files, chosen, len(observation.components or ()) or None, variable)
    _prepare(out or Path())
    result = _inference.infer(
        chosen,
        data,
        prior=prior,
        observation=observation,
        method=options,
        features=feature or None,
        tolerance=tolerance,
        key=key,
        checkpoint=None if out is None else out / "checkpoint",
        progress=not quiet,
    )
    _say(f"\n{result}")
    _write_results(result, out or _unused("jaxcil-fit"), None)


def _say(text: str) -> None:
    if is_leader():
        typer.echo(text)


def _prepare(folder: Path) -> None:
    if is_leader():
        _atomic.prepare_folder(folder)


def _unused(stem: str, suffix: str = "") -> Path:
    path, number = Path(stem + suffix), 1
    while path.exists():
        path = Path(f"{stem}-{(number := number + 1)}{suffix}")
    return path


def _write_results(fit: Fit, folder: Path, truth: dict[str, float] | None) -> None:
    if not is_leader():
        return
    folder.mkdir(exist_ok=True)
    _keep_released_results(fit, folder)
    fit.save(folder / "fit.nc")
    _atomic.write(folder / "summary.txt", f"{fit}\n".encode())
    _atomic.write(folder / "summary.json", _summary.as_json(fit).encode())
    _write_figure(fit.plot(truth=truth), folder / "fit.png")
    _say(f"\nWrote fit.png, fit.nc, summary.txt and summary.json to {folder}/")


def _keep_released_results(fit: Fit, folder: Path) -> None:
    """Move aside a fit by 0.1.0 that this one corrects, and does not merely repeat."""
    try:
        earlier = json.loads((folder / "summary.json").read_text())["settings"]["observation"]
    except (OSError, ValueError, KeyError, TypeError):
        return
    afresh = (folder / "checkpoint" / _inference.CORRECTED).exists()
    if "continuum" not in earlier and (
        afresh or fit.diagnostics.get("continuum", False) is not False
    ):
        (aside := folder / "jaxcil-0.1.0").mkdir(exist_ok=True)
        for name in ("fit.nc", "fit.png", "summary.txt", "summary.json"):
            if (folder / name).exists():
                (folder / name).replace(aside / name)
        _say(f"\nMoved the results of jaxcil 0.1.0 to {aside}/")


def _write_figure(figure: Any, path: Path) -> None:
    figure.savefig(buffer := io.BytesIO(), dpi=110)
    _atomic.write(path, buffer.getbuffer())
