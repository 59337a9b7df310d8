"""The subcommands and their options. Each imports what it needs, so that `--help` is quick."""

import dataclasses
import io
import os
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Argument, Context, Option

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
Overwrite = Annotated[
    bool, Option("--overwrite", help="Replace files that are in the way. No input ever is.")
]
ForTheAtlas = Annotated[int | None, Option(help="The most to run, if an atlas must be made.")]
Figures = Annotated[
    Literal["pdf", "svg"] | None, Option(help="Also write each panel in this format, to figures/.")
]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]


@app.command()
def demo(
    context: Context,
    out: Annotated[
        Path | None, Option(help="Folder for the results; by default an unused jaxcil-demo.")
    ] = None,
    overwrite: Overwrite = False,
    key: Seed = 0,
) -> None:
    """Photograph a simulated gel, find its model and parameters, and show the truth beside them."""
    from . import output
    from .demo import run
    from .destination import Destination, unused

    names = ["gel.jpg", *output.of_a_fit(None), *output.of_a_comparison(None)]
    to = Destination(context, out or unused(Path("jaxcil-demo")), names, "jaxcil-demo")
    output.prepare_to_write_results()
    run(to, key)


@app.command()
def models() -> None:
    """List the built-in models, their parameters and their default priors."""
    from .._grids.grid import size_of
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
    context: Context,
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
    overwrite: Overwrite = False,
) -> None:
    """Simulate patterns and save them as (n, component, *grid)."""
    import numpy as np

    from .._results.plots import plot_patterns
    from .._solvers import batches
    from .._solvers.status import Status, describe, tally
    from .._workflows.candidates import model_of
    from . import output
    from .arguments import parse_model
    from .destination import Destination

    chosen = model_of(parse_model(model, settings, grid))
    (to := Destination.of_file(context, out, ".npy", ".png")).prepare()
    run = batches.simulate(chosen, n, key=key, rtol=tolerance, max_steps=max_steps)
    ended = describe(tally(run.status))
    if not len(usable := run.patterns[run.status <= Status.FLAT]):
        cure = "Raise --max-steps" if Status.OUT_OF_STEPS in run.status else "Check the parameters"
        raise ValueError(f"Every simulation failed ({ended}). {cure}.")
    np.save(buffer := io.BytesIO(), run.patterns)
    saved = to.write(out.name, buffer.getbuffer())
    shown = output.write_figure(plot_patterns(usable, chosen.components), to, f"{out.stem}.png")
    output.say(f"{ended}. Wrote {saved} and {shown}.")


@app.command()
@with_observation
def inspect(
    context: Context,
    files: Files,
    model: Annotated[
        str | None, Option(help="The model that would be fitted. Its grid sets the tiles.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="A .png file; by default an unused jaxcil-inspect.png.")
    ] = None,
    overwrite: Overwrite = False,
    variable: Variable = None,
    axes: Axes = None,
    grid: GridSize = None,
    *,
    observation: Any,
) -> None:
    """Show what would be fitted in FILES, and what would be assumed, without a fit."""
    from .._files.reading import measure
    from .._workflows.candidates import model_of
    from .._workflows.inspection import inspect
    from . import output
    from .arguments import parse_model
    from .destination import Destination, unused

    to = Destination.of_file(context, out := out or unused(Path("jaxcil-inspect.png")), ".png")
    if model is None and grid is not None:
        raise ValueError("--grid is the grid of a model. Give --model too.")
    chosen = None if model is None else model_of(parse_model(model, None, grid))
    data = measure(files, chosen, observation.components, variable, axes)
    to.prepare()
    text, figure = inspect(data, chosen, observation)
    output.say(f"{text}\n\nWrote {output.write_figure(figure, to, out.name)}")


@app.command()
@with_observation
def train(
    context: Context,
    model: ModelName,
    fit: Fitted = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, Option(help="A .nc file; by default an unused jaxcil-atlas.nc.")
    ] = None,
    overwrite: Overwrite = False,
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
    from .destination import Destination, unused

    to = Destination.of_file(context, out := out or unused(Path("jaxcil-atlas.nc")), ".nc")
    chosen = parse_model(model, settings, grid)
    to.prepare()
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
    output.say(f"\n{atlas}\n\nWrote {to.write(out.name, atlas.save)}")


@app.command()
@with_observation
def infer(
    context: Context,
    model: ModelName,
    files: Files,
    fit: Fitted = None,
    settings: Settings = None,
    out: Results = None,
    overwrite: Overwrite = False,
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
    from .destination import Destination

    to = Destination(context, out, output.of_a_fit(figures), "jaxcil-fit")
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
        checkpoint=to.prepare(),
        progress=not quiet,
    )
    output.write_fit(result, to, figures)
    output.say_written(to)


@app.command()
@with_observation
def compare(
    context: Context,
    models: Annotated[
        str,
        Argument(help="As for `infer`, with commas between. `all` is each that has a ready atlas."),
    ],
    files: Files,
    fit: Annotated[
        list[str] | None,
        Option(metavar="NAME=LOW:HIGH", help="As for `infer`, but L alone adds to the defaults."),
    ] = None,
    settings: Settings = None,
    out: Results = None,
    overwrite: Overwrite = False,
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
    from .candidates import parse_candidates
    from .destination import Destination

    to = Destination(context, out, output.of_a_comparison(figures), "jaxcil-comparison")
    candidates = parse_candidates(models, fit, settings, grid, observation)
    data = measure_once(files, candidates.values(), variable, axes)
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
        checkpoint=to.prepare(),
        progress=not quiet,
    )
    output.write_comparison(found, to, figures)
    output.say_written(to)


@app.command()
@with_observation
def study(
    context: Context,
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
    out: Results = None,
    overwrite: Overwrite = False,
    figures: Figures = None,
    simulations: ForTheAtlas = None,
    key: Seed = 0,
    quiet: Quiet = False,
    *,
    observation: Any,
) -> None:
    """Fit each of many specimens, and find what differs between their groups."""
    from .._files.listing import listing_of
    from .._workflows import studies
    from . import output
    from .arguments import parse_call
    from .destination import Destination

    data = specimens[0] if len(specimens) == 1 else specimens
    inputs = [*map(Path, specimens), *listing_of(data).sources] if out else []
    readable = [path for path in inputs if os.path.isfile(path) and os.access(path, os.R_OK)]
    to = Destination(context, out, output.of_a_study(figures), "jaxcil-study", readable)
    chosen, options = parse_call(model, fit, settings, simulations)
    options["checkpoint"] = to.prepare()
    found = studies.study(
        chosen, data, by=by, observation=observation, key=key, progress=not quiet, **options
    )
    output.write_study(found, to, figures)
    output.say_written(to)


@app.command("map")
@with_observation
def map_(
    context: Context,
    model: ModelName,
    files: Annotated[str, Argument(metavar="FILE", help="One large picture.")],
    fit: Fitted = None,
    settings: Settings = None,
    out: Results = None,
    overwrite: Overwrite = False,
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
    from .destination import Destination

    to = Destination(context, out, output.of_a_map(figures), "jaxcil-map")
    chosen, options = parse_call(model, fit, settings, simulations)
    data = measure(files, model_of(chosen), observation.components, variable, axes)
    options["checkpoint"] = to.prepare()
    found = parameter_map(
        chosen, data, observation=observation, key=key, progress=not quiet, **options
    )
    output.write_map(found, plot_map(found, data), to, figures)
    output.say_written(to)
