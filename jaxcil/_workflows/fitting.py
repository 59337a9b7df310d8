"""Carrying out a run, by whichever method, under each reading that the data allow."""

from typing import NamedTuple

from .._emulation.budget import close_in_on_each, fit_within, most_simulations
from .._emulation.method import Basis
from .._emulation.pool import Simulator, Tables
from .._features.vector import Feature
from .._problem.findings import Findings
from .._results.fit import Fit
from .._runtime.checkpoint import Checkpoint
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.batches import precision
from ..cil import _method
from ..cil._plan import budget_of
from ..methods import Emulated
from .assembly import Reading, assemble, taken
from .planning import Run


class Fitted(NamedTuple):
    """A fit by the default method, with the findings and the simulations of the reading shown."""

    fit: Fit
    findings: Findings
    basis: Basis


def carry_out(run: Run, store: Checkpoint, reporter: Progress) -> Fit:
    return _sample(run, store, reporter) if run.costs else emulate(run, store, reporter).fit


def emulate(run: Run, store: Checkpoint, reporter: Progress) -> Fitted:
    assert isinstance(run.method, Emulated)
    problems = run.posed.problems
    names, most = ", ".join(problems[0].space.names), most_simulations(problems, run.method)
    reporter.say(f"Fitting {names} with at most {most:,} simulations.")
    with precision(problems[0].experiment.stepping):
        simulators = _simulators(run, run.features, store, reporter)
        found = fit_within(simulators, run.method)
        readings = [Reading(problems[simulators.index(s)], found[s][0]) for s in found]
        others = [simulator for simulator in simulators if simulator not in found]
        fit = assemble(readings, others, run.posed.reason, run.settings)
    return Fitted(fit, *list(found.values())[taken(readings)[0]])


def _sample(run: Run, store: Checkpoint, reporter: Progress) -> Fit:
    """By the paper's methods. The default method's search settles the reading, for far less."""
    problems, key = run.posed.problems, run.posed.options.key
    with precision(problems[0].experiment.stepping):
        simulators, allowed = [], [0]
        if len(problems) > 1:
            simulators = _simulators(run, problems[0].default_features(), store, reporter)
            allowed = [
                simulators.index(s.simulator) for s in close_in_on_each(simulators, Emulated())
            ]
        spent = sum(simulator.used for simulator in simulators)
        share = max(0, budget_of(run.costs[0]) - spent) // len(allowed)
        readings = [
            Reading(
                problems[i], _method.run(problems[i], run.costs[i], share, key, store, reporter)
            )
            for i in allowed
        ]
        return assemble(readings, simulators, run.posed.reason, run.settings)


def _simulators(
    run: Run, features: tuple[Feature, ...], store: Checkpoint, reporter: Progress
) -> list[Simulator]:
    key, tables = run.posed.options.key, Tables(Store())
    if (atlas := run.posed.candidate.atlas) is not None and atlas._solves:
        tables = Tables(Store(at_hand=atlas._solves), tuple(atlas.settings["key"]))
    return [
        Simulator(p, p.features(features), key, store, tables, reporter, yardstick)
        for p, yardstick in zip(run.posed.problems, run.yardsticks)
    ]
