"""From several models and data to a `Comparison`."""

import contextlib
import dataclasses
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from .._evidence.atlases import rank_atlases
from .._evidence.ranking import rank
from .._features.vector import Feature
from .._files.measurement import Measurement
from .._observation.options import Observation
from .._problem.shared_summaries import SharedSummaries
from .._problem.specimen import LENGTH
from .._results.atlas import Atlas
from .._results.comparison import Comparison
from .._results.verdict import RIVAL
from .._runtime.checkpoint import Checkpoint, folder_for, opened
from .._runtime.keys import Key
from .._runtime.progress import Progress
from .._runtime.provenance import recorded
from .._solvers.stepper import Stepper
from ..methods import Emulated, _from_name
from ..models import Model
from .answering import fit_photograph
from .candidates import Candidate, Prior, candidates_from, measure_once
from .dropouts import Dropouts
from .fitting import emulate
from .photographs import Finder, Photograph
from .planning import Run, plan
from .rival import for_the_rival, rival_for
from .settings import Options
from .shared_data import with_shared_data
from .verdicts import Contender, contender_from, judge

Folder = str | os.PathLike | None
Job = TypeVar("Job", Run, Photograph)
T = TypeVar("T")


@recorded
def compare(
    models: Sequence[Model | Atlas] | Mapping[str, Model | Atlas],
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

    For a picture, a "random field" with its spectrum is always one more candidate.

    Args:
        models: each is named after its class, and a class that appears again gets "-2", "-3" and
            so on. A dict gives them other names. An atlas may stand for its model.
        prior: as in `infer`, for each model: in a list, or in a dict by the model's name. Or else
            one prior for all, from which each model takes the parameters that it has. A model that
            has none of them but `L` fits its default ones as well.
        observation: one for all. A list or a dict gives each its own `components`, `side`,
            `pixel_size` or `age`.
        method: "emulated" or an `Emulated`, whose budget is for each fit.
        checkpoint: a folder, in which each model gets one of its own.

    The other arguments are those of `infer`, and hold for every model.
    """
    options = Options.of(_emulated(method), features, solver, tolerance, max_steps, key)
    candidates = candidates_from(models, prior, observation)
    measurement = measure_once(data, candidates.values())._replace(rivalled=True)
    if (rival := rival_for(candidates.values(), finder := Finder(measurement))) is not None:
        candidates[RIVAL] = rival
    elif len(candidates) < 2:
        raise ValueError("Give two or more models to compare, or a picture. `infer` fits one.")
    dropouts = Dropouts(Progress(progress))
    own = {RIVAL: for_the_rival(options)}
    found = dropouts.map(
        lambda name, each: Photograph.of(each, finder, own.get(name, options)), candidates
    )
    photographs = {name: each for name, each in found.items() if each is not None}
    if len(photographs) == len(found):
        return _by_atlases(photographs, checkpoint, dropouts)
    candidates = {name: candidates[name] for name in found}
    return _by_rounds(candidates, measurement, options, checkpoint, dropouts)


def _by_atlases(
    photographs: dict[str, Photograph], checkpoint: Folder, dropouts: Dropouts
) -> Comparison:
    warnings = [warning for each in photographs.values() for warning in each.scene.warnings]
    found = _fit_each(photographs, fit_photograph, warnings, checkpoint, dropouts)
    entries, unstable, contenders = {}, {}, {}
    for name, (fit, estimator, sampled) in found.items():
        transform, forming = sampled.transform, float(estimator.forming)
        entries[name] = estimator, sampled.answer
        unstable[name] = (
            fit.diagnostics.get("turing_unstable", 1) if LENGTH in transform.names else 1
        )
        contenders[name] = Contender(fit, sampled.draws, transform, forming, 0)
    ranking = rank_atlases(entries, next(iter(found.values())).sampled.query, unstable)
    labels = list(contenders[next(iter(ranking.log_evidence))].fit.residuals)
    return judge(contenders, ranking, labels, dropouts.failures)


def _by_rounds(
    candidates: dict[str, Candidate],
    data: Measurement,
    options: Options,
    checkpoint: Folder,
    dropouts: Dropouts,
) -> Comparison:
    posed = with_shared_data(candidates, data, options, dropouts)
    problems = [problem for _, own in posed.values() for problem in own]
    shared = SharedSummaries.among(problems, options.features or ())
    runs = dropouts.map(lambda _, each: plan(*each, options, shared), posed)
    warnings = [warning for run in runs.values() for warning in run.warnings]
    found, observed = _fit_each(runs, emulate, warnings, checkpoint, dropouts), shared.of_data()
    ranking = rank({name: each.training_set for name, each in found.items()}, observed, options.key)
    contenders = {name: contender_from(each, shared, observed[0]) for name, each in found.items()}
    shown = tuple(found[next(iter(ranking.log_evidence))].fit.settings["components"])
    labels = dataclasses.replace(shared.features, components=shown).labels(
        shared.measured.shape[1:]
    )
    return judge(contenders, ranking, labels, dropouts.failures)


def _emulated(method: object) -> Emulated:
    if not isinstance(chosen := _from_name(method), Emulated):
        raise ValueError(
            f"{type(chosen).__name__}'s costs cannot be compared between models. Leave `method` "
            "out, or give an Emulated."
        )
    return chosen


def _fit_each(
    runs: dict[str, Job],
    carry_out: Callable[[Job, Checkpoint, Progress], T],
    warnings: list[str],
    checkpoint: Folder,
    dropouts: Dropouts,
) -> dict[str, T]:
    stores: dict[str, Checkpoint]

    def fit(name: str, run: Job) -> T:
        resuming = ", resuming from its checkpoint" * stores[name].resumed
        dropouts.tell(f"\n{name}, {list(runs).index(name) + 1} of {len(runs)}{resuming}")
        with Progress(dropouts.reporter.wanted) as reporter:
            return carry_out(run, stores[name], reporter)

    with contextlib.ExitStack() as held:
        # All are opened now, so that one from another run is refused before any long work.
        stores = {
            name: held.enter_context(opened(_folder(checkpoint, name), run.identity))
            for name, run in runs.items()
        }
        dropouts.tell(*dict.fromkeys(warnings))
        fitted = dropouts.map(fit, runs)
    dropouts.tell()
    return fitted


def _folder(checkpoint: Folder, name: str) -> Path | None:
    return None if checkpoint is None else Path(checkpoint) / folder_for(name)
