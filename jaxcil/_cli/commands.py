"""The subcommands and their options. Each imports what it needs, so that `--help` is quick."""

import dataclasses
import io
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Option

from .measurement import with_observation

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

ModelName = Annotated[
    str,
    Argument(
        help="A name from `jaxcil models`, a file of equations, my_file.py:MyModel, or an atlas."
    ),
]
Settings = Annotated[
    list[str] | None, Option("--set", metavar="NAME=VALUE", help="Fix a parameter.")
]
Fitted = Annotated[
    list[str] | None,
    Option(
        metavar="NAME=LOW:HIGH",
        help="Fit these instead of the default ones. NAME alone takes its default range.",
    ),
]
GridSize = Annotated[str | None, Option(metavar="NxM", help="Nodes to simulate on; 1xN is a line.")]
Files = Annotated[list[str], Argument(help="Pictures, arrays, folders or globs.")]
Variable = Annotated[
    str | None,
    Option(help="Which array, column or channel of a file. With commas, one for each component."),
]
Axes = Annotated[
    str | None,
    Option(
        metavar="LETTERS",
        help="What each axis is, as in yxn: n patterns, c components, t time, z depth, y, x.",
    ),
]
Seed = Annotated[int, Option(help="The same key gives the same result.")]
Tolerance = Annotated[float | None, Option(help="Of the solver.")]
MaxSteps = Annotated[int | None, Option(help="Time steps after which a simulation is given up.")]
Features = Annotated[list[str] | None, Option(help="A feature or norm to use; repeatable.")]
Results = Annotated[
    Path | None,
    Option(help="Folder for the results and the checkpoint. The same command resumes from it."),
]
NewResults = Annotated[Path | None, Option(help="Folder for the results. Nothing is replaced.")]
ForTheAtlas = Annotated[int | None, Option(help="The most to run, if an atlas must be made.")]
Figures = Annotated[
    Literal["pdf", "svg"] | None, Option(help="Also write each panel in this format, to figures/.")
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


@app.command()
def demo(
    out: Annotated[Path, Option(help="Folder for the results.")] = Path("jaxcil-demo"),
    key: Seed = 0,
) -> None:
    """Photograph a simulated gel, find its model and parameters, and show the truth beside them."""
    from . import output
    from .demo import run

    output.check_repeatable(out)
    output.prepare(out)
    output.prepare_to_write_results()
    run(out, key)


@app.command()
def models() -> None:
    """List the built-in models, their parameters and their default priors."""
    from .._space.grid import size_of
    from .arguments import BUILT_IN
    from .output import say

    for name, kind in BUILT_IN.items():
        model = kind()
        values = " ".join(f"{k}={value:g}" for k, value in model.parameters.items())
        prior = " ".join(
            k if ends is None else f"{k}={ends[0]:g}:{ends[1]:g}"
            for k, ends in model.default_prior.items()
        )
        say(f"{name}: {(kind.__doc__ or '').splitlines()[0]}")
        say(f"  components  {', '.join(model.components)} on {size_of(model.grid.shape)} nodes")
        say(f"  parameters  {values}\n  fitted      {prior}\n")


@app.command()
def simulate(
    model: ModelName,
    n: Annotated[int, Option("--count", "-n", help="How many patterns.")] = 1,
    settings: Settings = None,
    grid: GridSize = None,
    tolerance: Tolerance = None,
    max_steps: MaxSteps = None,
    key: Seed = 0,
    out: Annotated[Path, Option(help="A .npy file; a .png preview goes beside it.")] = Path(
        "patterns.npy"
    ),
) -> None:
    """Simulate patterns and save them as (n, component, *grid)."""
    import numpy as np

    from .._results.plots import plot_patterns
    from .._runtime import atomic
    from .._runtime.hosts import is_leader
    from .._solvers import batches
    from .._solvers.status import Status, describe, tally
    from .._workflows.candidates import model_of
    from . import output
    from .arguments import parse_model

    chosen = model_of(parse_model(model, settings, grid))
    if out.suffix != ".npy":
        raise ValueError(f"--out must be a .npy file, such as {out.stem}.npy; got {out}.")
    for path in (out, out.with_suffix(".png")):
        if path.exists():
            raise FileExistsError(f"{path} already exists. Delete it, or choose another --out.")
    output.prepare(out.parent)
    run = batches.simulate(chosen, n, key=key, rtol=tolerance, max_steps=max_steps)
    ended = describe(tally(run.status))
    if not len(usable := run.patterns[run.status <= Status.FLAT]):
        cure = "Raise --max-steps" if Status.OUT_OF_STEPS in run.status else "Check the parameters"
        raise ValueError(f"Every simulation failed ({ended}). {cure}.")
    if is_leader():
        np.save(buffer := io.BytesIO(), run.patterns)
        atomic.write(out, buffer.getbuffer())
        output.write_figure(plot_patterns(usable, chosen.components), out.with_suffix(".png"))
    output.say(f"{ended}. Wrote {out} and {out.with_suffix('.png')}.")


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
    axes: Axes = None,
    grid: GridSize = None,
    *,
    observation: Any,
) -> None:
    """Show what would be fitted in FILES, and what would be assumed, without a fit."""
    from .._files.reading import measure
    from .._runtime.hosts import is_leader
    from .._workflows.candidates import model_of
    from .._workflows.inspection import inspect
    from . import output
    from .arguments import parse_model

    if out is not None:
        output.check_new(out, ".png")
    if model is None and grid is not None:
        raise ValueError("--grid is the grid of a model. Give --model too.")
    chosen = None if model is None else model_of(parse_model(model, None, grid))
    data = measure(files, chosen, observation.components, variable, axes)
    out = out or output.unused("jaxcil-inspect", ".png")
    output.prepare(out.parent)
    text, figure = inspect(data, chosen, observation)
    if is_leader():
        output.write_figure(figure, out)
    output.say(f"{text}\n\nWrote {out}")


@app.command()
@with_observation
def train(
    model: ModelName,
    fit: Fitted = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, Option(help="A .nc file; by default an unused jaxcil-atlas.nc.")
    ] = None,
    simulations: Annotated[int | None, Option(help="The most to run.")] = None,
    grid: GridSize = None,
    tolerance: Tolerance = None,
    max_steps: MaxSteps = None,
    key: Seed = 0,
    quiet: Quiet = False,
    *,
    observation: Any,
) -> None:
    """Make an atlas of MODEL, which stands in its place and fits any photograph in a moment."""
    from .._workflows import training
    from . import output
    from .arguments import parse_model, parse_prior

    if out is not None:
        output.check_new(out, ".nc")
    chosen = parse_model(model, settings, grid)
    output.prepare(Path() if out is None else out.parent)
    atlas = training.train(
        chosen,
        prior=parse_prior(chosen, fit, settings),
        observation=observation,
        simulations=simulations,
        tolerance=tolerance,
        max_steps=max_steps,
        key=key,
        progress=not quiet,
    )
    if out is None or out.exists():  # which it may by now
        out = output.unused(str((out or Path("jaxcil-atlas")).with_suffix("")), ".nc")
    atlas.save(out)
    output.say(f"\n{atlas}\n\nWrote {out}")


@app.command()
@with_observation
def infer(
    model: ModelName,
    files: Files,
    fit: Fitted = None,
    settings: Settings = None,
    out: Results = None,
    figures: Figures = None,
    method: Annotated[str, Option(help="emulated, cil, mcil or scil.")] = "emulated",
    feature: Features = None,
    simulations: Annotated[
        int | None, Option(help="The most in all (emulated), or in each step (the others).")
    ] = None,
    steps: Annotated[int | None, Option(help="In each chain.")] = None,
    sampler: Annotated[
        str | None,
        Option(help="delayed-acceptance, adaptive-metropolis, dram or surrogate (not emulated)."),
    ] = None,
    budget: Annotated[
        int | None, Option(help="The most simulations in all (not emulated).")
    ] = None,
    tolerant: Annotated[
        bool | None,
        Option("--tolerant/--strict", help="Allow for wrong equations always, or never."),
    ] = None,
    variable: Variable = None,
    axes: Axes = None,
    grid: GridSize = None,
    tolerance: Tolerance = None,
    max_steps: MaxSteps = None,
    key: Seed = 0,
    quiet: Quiet = False,
    *,
    observation: Any,
) -> None:
    """Find the parameters that could have made the patterns in FILES."""
    from .._files.reading import measure
    from .._workflows import inference
    from .._workflows.candidates import candidate_for
    from ..methods import _from_name
    from . import output
    from .arguments import parse_model, parse_prior

    output.check_repeatable(out)
    chosen = parse_model(model, settings, grid)
    prior = parse_prior(chosen, fit, settings)
    options: Any = _from_name(method)
    flags = {"simulations": simulations, "steps": steps, "sampler": sampler, "budget": budget}
    for name, value in (flags | {"tolerant": tolerant}).items():
        if value is not None:
            if not hasattr(options, name):
                raise ValueError(f"--{name} does not apply to --method {method}. Leave it out.")
            options = dataclasses.replace(options, **{name: value})
    candidate = candidate_for(chosen, prior, observation)
    data = measure(files, candidate.model, candidate.observation.components, variable, axes)
    output.prepare(out or Path())
    output.prepare_to_write_results()
    result = inference.infer(
        chosen,
        data,
        prior=prior,
        observation=observation,
        method=options,
        features=feature or None,
        tolerance=tolerance,
        max_steps=max_steps,
        key=key,
        checkpoint=None if out is None else out / "checkpoint",
        progress=not quiet,
    )
    output.write_results(result, out or output.new_folder("jaxcil-fit"), figures)


@app.command()
@with_observation
def compare(
    models: Annotated[str, Argument(help="As for `infer`, with commas between.")],
    files: Files,
    fit: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="As for `infer`, but L alone adds to the defaults."),
    ] = None,
    settings: Settings = None,
    out: Results = None,
    figures: Figures = None,
    feature: Features = None,
    simulations: Annotated[int | None, Option(help="The most for each model.")] = None,
    variable: Variable = None,
    axes: Axes = None,
    grid: GridSize = None,
    tolerance: Tolerance = None,
    max_steps: MaxSteps = None,
    key: Seed = 0,
    quiet: Quiet = False,
    *,
    observation: Any,
) -> None:
    """Find which of the MODELS made the patterns in FILES, or that none did.

    --fit, --set and --component go to every model that has the name.

    Write MODEL.NAME for one model alone, and MODEL-2.NAME for its second mention.
    """
    from .._workflows import comparing
    from .._workflows.candidates import measure_once
    from ..methods import Emulated
    from . import output
    from .contest import parse_candidates

    output.check_repeatable(out)
    candidates = parse_candidates(models, fit, settings, grid, observation)
    data = measure_once(files, candidates.values(), variable, axes)
    output.prepare(out or Path())
    output.prepare_to_write_results()
    found = comparing.compare(
        {name: each.atlas or each.model for name, each in candidates.items()},
        data,
        prior=[each.prior for each in candidates.values()],
        observation=[each.observation for each in candidates.values()],
        method=Emulated(simulations=simulations),
        features=feature or None,
        tolerance=tolerance,
        max_steps=max_steps,
        key=key,
        checkpoint=None if out is None else out / "checkpoint",
        progress=not quiet,
    )
    output.write_comparison(found, out or output.new_folder("jaxcil-comparison"), figures)


@app.command()
@with_observation
def study(
    model: ModelName,
    specimens: Annotated[
        list[str],
        Argument(help="A CSV or Excel table with a `file` column; or pictures or folders."),
    ],
    by: Annotated[
        list[str] | None, Option(help="A column of groups or of numbers; repeatable.")
    ] = None,
    fit: Fitted = None,
    settings: Settings = None,
    out: NewResults = None,
    figures: Figures = None,
    simulations: ForTheAtlas = None,
    key: Seed = 0,
    quiet: Quiet = False,
    *,
    observation: Any,
) -> None:
    """Fit each of many specimens, and find what differs between their groups."""
    from .._workflows import studies
    from . import output
    from .arguments import parse_call

    output.check_unused(out, output.OF_A_STUDY)
    chosen, options = parse_call(model, fit, settings, simulations)
    output.prepare(out or Path())
    data = specimens[0] if len(specimens) == 1 else specimens
    found = studies.study(
        chosen, data, by=by, observation=observation, key=key, progress=not quiet, **options
    )
    output.write_study(found, out or output.new_folder("jaxcil-study"), figures)


@app.command("map")
@with_observation
def map_(
    model: ModelName,
    files: Annotated[str, Argument(metavar="FILE", help="One large picture.")],
    fit: Fitted = None,
    settings: Settings = None,
    out: NewResults = None,
    figures: Figures = None,
    simulations: ForTheAtlas = None,
    variable: Variable = None,
    axes: Axes = None,
    key: Seed = 0,
    quiet: Quiet = False,
    *,
    observation: Any,
) -> None:
    """Find how the parameters change across one large picture."""
    from .._files.reading import measure
    from .._results.maps import plot_map
    from .._workflows.candidates import model_of
    from .._workflows.maps import parameter_map
    from . import output
    from .arguments import parse_call

    output.check_unused(out, output.OF_A_MAP)
    chosen, options = parse_call(model, fit, settings, simulations)
    data = measure(files, model_of(chosen), observation.components, variable, axes)
    output.prepare(out or Path())
    found = parameter_map(
        chosen, data, observation=observation, key=key, progress=not quiet, **options
    )
    output.write_map(found, plot_map(found, data), out or output.new_folder("jaxcil-map"), figures)
