"""Carrying out a run, by whichever method, under each discretisation that the data allow."""

from typing import NamedTuple

from .._emulation.budget import close_in_on_each, fit_within, most_simulations
from .._emulation.method import TrainingSet
from .._emulation.runner import BatchRunner, FirstRounds
from .._features.vector import Feature
from .._problem.posterior import Posterior
from .._results.fit import Fit
from .._runtime.checkpoint import Checkpoint
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.batches import precision
from ..cil import _method
from ..cil._plan import budget_of
from ..methods import Emulated
from .assembly import Branch, assemble, taken
from .planning import Run


class Fitted(NamedTuple):
    """A fit by the default method, with the posterior and the simulations of the branch shown."""

    fit: Fit
    posterior: Posterior
    training_set: TrainingSet


def carry_out(run: Run, store: Checkpoint, reporter: Progress) -> Fit:
    return _sample(run, store, reporter) if run.costs else emulate(run, store, reporter).fit


def emulate(run: Run, store: Checkpoint, reporter: Progress) -> Fitted:
    problems, method = run.problems, run.options.method
    assert isinstance(method, Emulated)
    names, most = ", ".join(problems[0].transform.names), most_simulations(problems, method)
    reporter.say(f"Fitting {names} with at most {most:,} simulations.")
    with precision(problems[0].simulator.stepping):
        runners = _runners(run, run.features, store, reporter)
        found = fit_within(runners, method)
        branches = [Branch(problems[runners.index(s)], found[s][0]) for s in found]
        others = [runner for runner in runners if runner not in found]
        fit = assemble(branches, others, run.reason, run.settings)
    return Fitted(fit, *list(found.values())[taken(branches)[0]])


def _sample(run: Run, store: Checkpoint, reporter: Progress) -> Fit:
    """By the paper's methods. The default's search settles the discretisation, for far less."""
    problems, key = run.problems, run.options.key
    with precision(problems[0].simulator.stepping):
        runners, allowed = [], [0]
        if len(problems) > 1:
            runners = _runners(run, problems[0].default_features(), store, reporter)
            allowed = [runners.index(s.runner) for s in close_in_on_each(runners, Emulated())]
        spent = sum(runner.used for runner in runners)
        share = max(0, budget_of(run.costs[0]) - spent) // len(allowed)
        branches = [
            Branch(problems[i], _method.run(problems[i], run.costs[i], share, key, store, reporter))
            for i in allowed
        ]
        return assemble(branches, runners, run.reason, run.settings)


def _runners(
    run: Run, features: tuple[Feature, ...], store: Checkpoint, reporter: Progress
) -> list[BatchRunner]:
    key, first_rounds = run.options.key, FirstRounds(Store())
    if (atlas := run.candidate.atlas) is not None and atlas._solves:
        first_rounds = FirstRounds(Store(at_hand=atlas._solves), tuple(atlas.settings["key"]))
    return [
        BatchRunner(p, p.features(features), key, store, first_rounds, reporter, shared)
        for p, shared in zip(run.problems, run.shared_summaries)
    ]
