"""From several models and data to a `Comparison`."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from .._evidence.ranking import rank
from .._features.vector import Feature
from .._observation.options import Observation
from .._problem.yardstick import Yardstick
from .._results.comparison import Comparison
from .._runtime.checkpoint import folder_for, opened
from .._runtime.keys import Key
from .._runtime.progress import Progress
from .._solvers.stepper import Stepper
from ..methods import Emulated, _from_name
from ..models import Model
from .alike import pose_alike
from .candidates import Prior, candidates_from, measure_once
from .fitting import Fitted, emulate
from .judging import judge
from .planning import Options, Run, plan
from .survivors import Survivors


def compare(
    models: Sequence[Model] | Mapping[str, Model],
    data: Any,
    *,
    prior: Prior | Sequence[Prior | None] | None = None,
    observation: Observation | Mapping[str, Observation] | Sequence[Observation] | None = None,
    method: str | Emulated = "emulated",
    features: Sequence[Feature] | None = None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    key: Key = 0,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
) -> Comparison:
    """Find how probable each of `models` is, given `data`. Beforehand they are equally so.

    Args:
        models: each is named after its class, and a class that appears again gets "-2", "-3" and
            so on. A dict gives them other names.
        prior: as in `infer`, for each model: in a list, or in a dict by the model's name. Or else
            one prior for all, from which each model takes the parameters that it has. A model that
            has none of them but `L` fits its default ones as well.
        observation: one for all. A list or a dict gives each its own `components` or `pixel_size`.
        method: "emulated" or an `Emulated`, whose budget is for each fit.
        checkpoint: a folder, in which each model gets one of its own.

    The other arguments are those of `infer`, and hold for every model.
    """
    options = Options.of(_emulated(method), features, solver, tolerance, max_steps, key)
    candidates = candidates_from(models, prior, observation)
    measurement = measure_once(data, candidates.values())
    survivors = Survivors(Progress(progress))
    posed = pose_alike(candidates, measurement, options, survivors)
    problems = [problem for each in posed.values() for problem in each.problems]
    yardstick = Yardstick.among(problems, options.features or ())
    runs = survivors.map(lambda _, each: plan(each, yardstick), posed)
    fitted = _fit_each(runs, checkpoint, survivors)
    observed = yardstick.of_data()
    ranking = rank({name: each.basis for name, each in fitted.items()}, observed, options.key)
    return judge(fitted, ranking, yardstick, observed, survivors.failures)


def _emulated(method: object) -> Emulated:
    if not isinstance(chosen := _from_name(method), Emulated):
        raise ValueError(
            f"{type(chosen).__name__}'s costs cannot be compared between models. Leave `method` "
            "out, or give an Emulated."
        )
    return chosen


def _fit_each(
    runs: dict[str, Run], checkpoint: str | os.PathLike | None, survivors: Survivors
) -> dict[str, Fitted]:
    def fit(name: str, run: Run) -> Fitted:
        resuming = ", resuming from its checkpoint" * stores[name].resumed
        survivors.tell(f"\n{name}, {list(runs).index(name) + 1} of {len(runs)}{resuming}")
        with Progress(survivors.reporter.wanted) as reporter:
            return emulate(run, stores[name], reporter)

    with contextlib.ExitStack() as held:
        # All are opened now, so that one from another run is refused before any long work.
        stores = {
            name: held.enter_context(opened(_folder(checkpoint, name), run.identity))
            for name, run in runs.items()
        }
        survivors.tell(*dict.fromkeys(w for run in runs.values() for w in run.posed.warnings))
        fitted = survivors.map(fit, runs)
    survivors.tell()
    return fitted


def _folder(checkpoint: str | os.PathLike | None, name: str) -> Path | None:
    return None if checkpoint is None else Path(checkpoint) / folder_for(name)
