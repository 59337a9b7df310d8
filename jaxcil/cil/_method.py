"""`infer` by the paper's route: a search, then chains on the cost or on its surrogate."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from .._problem.failures import Failure, failures_at
from .._problem.posterior import Accuracy, Checks, Posterior
from .._problem.problem import Problem
from .._runtime.checkpoint import Arrays, Checkpoint
from .._runtime.keys import Key, Stream, draw_keys, generator, threefry
from .._runtime.progress import Progress
from .._solvers.status import Status, tally
from ..methods import MCIL
from . import _design
from ._accuracy import allow_for_grid
from ._chains import Chains, after_burn_in, shortfall
from ._costs import Cost, focus
from ._evaluations import Evaluations
from ._evolution import centre, evolve
from ._plan import NOISE_SAMPLES, Plan, announce, budget_of
from ._samplers import adaptive_metropolis, delayed_acceptance, dram_with_both_stages

_MIXING_NOISE = 3.0  # the cost's standard deviation, above which a literal chain sticks
_SURROGATE_STEPS = (1250, 5000)  # the second, if the first do not mix


class _Start(NamedTuple):
    """What the search hands to the chains."""

    best: np.ndarray
    points: np.ndarray
    covariance: np.ndarray
    design: _design.SequentialDesign | None


class _Optimum(NamedTuple):
    """What repeated evaluations at the search's best point show."""

    x: np.ndarray
    noise: float
    p_value: float
    residuals: dict[str, float]


class _Sample(NamedTuple):
    draws: np.ndarray
    counts: np.ndarray  # of its simulations, by `Status`
    failures: list[Failure]
    diagnostics: Checks
    warnings: list[str]


@threefry()
def run(
    problem: Problem, cost: Cost, budget: int, key: Key, checkpoint: Checkpoint, progress: Progress
) -> Posterior:
    """`budget` is the most simulations for this discretisation that may have made the data."""
    plan = Plan(problem, cost, budget)
    evaluations = Evaluations(
        cost, problem.transform, checkpoint.of_discretisation(problem.continuum), progress
    )
    announce(plan, progress)
    start = _search(plan, evaluations, key, progress)
    plan = _after_a_design(plan, start, evaluations)
    optimum = _repeat_the_best(plan, start, evaluations, key)
    if start.design is not None and plan.approximate:
        sample = _sample_surrogate(plan, start.design, len(evaluations), key)
    else:
        sample = _sample_cost(plan, start, optimum.noise, evaluations, key, progress)
    draws, best, accuracy = _check_the_grid(plan, sample, optimum, evaluations, key, progress)
    return Posterior(
        draws=draws,
        best=best,
        predicted=problem.simulator.predict(
            problem.transform, draws, generator(key, Stream.PREDICTIVE)
        ),
        p_value=optimum.p_value,
        counts=tally(np.repeat(list(Status), evaluations.counts + sample.counts)),
        failures=evaluations.failures + sample.failures,
        residuals=optimum.residuals,
        accuracy=accuracy,
        diagnostics={"cost_noise": optimum.noise, **sample.diagnostics},
        warnings=sample.warnings + _cautions(problem, cost),
    )


def _search(plan: Plan, evaluations: Evaluations, key: Key, progress: Progress) -> _Start:
    method, transform = plan.cost.method, plan.problem.transform

    def costs(generation: int, x: np.ndarray, keys: np.ndarray) -> np.ndarray:
        return evaluations.add(f"generation-{generation}", x, keys)["cost"]

    progress.begin("Searching for values that imitate the data", plan.expected)
    # A design needs only to be shown where the cost is of the order of its degrees of freedom.
    plausible = method.bins * len(plan.cost.norms) if plan.designed else -np.inf
    members, values = evolve(
        costs,
        transform,
        generator(key, Stream.SEARCH),
        method.population,
        plan.generations,
        plausible,
    )
    if plan.designed:
        progress.begin("Learning the cost near its minimum", plan.expected_after_search)
        waves = plan.waves(len(evaluations))
        found = _design.design(
            evaluations, transform, waves, generator(key, Stream.BATCHES), focused=plan.focused
        )
        return _Start(found.best, found.starts, found.covariance, found)

    best = centre(members, values)
    alive = members[np.argsort(values)[: max(1, np.isfinite(values).sum())]]
    good = alive[: max(len(transform) + 2, 3 * len(alive) // 4)]
    covariance = (good - best).T @ (good - best) / len(good) + 1e-8 * np.eye(len(transform))
    return _Start(best, alive, covariance, None)


def _after_a_design(plan: Plan, start: _Start, evaluations: Evaluations) -> Plan:
    if start.design is None:
        return plan
    # With a larger budget a design may go further, and what follows it is then run anew.
    evaluations.checkpoint = evaluations.checkpoint.part(f"after-{len(evaluations)}")
    if not plan.focused:
        return plan
    return dataclasses.replace(
        plan, cost=focus(plan.cost, start.design.surrogate.mean_function.directions)
    )


def _repeat_the_best(plan: Plan, start: _Start, evaluations: Evaluations, key: Key) -> _Optimum:
    cost, x = plan.cost, np.tile(start.best, (NOISE_SAMPLES, 1))
    keys = draw_keys(generator(key, Stream.COST_NOISE), NOISE_SAMPLES)
    batch = evaluations.add("noise", x, keys, cost, anywhere=start.design is not None)
    finite, bins = np.isfinite(batch["cost"]), range(1, cost.method.bins + 1)
    labels = [f"{norm} distances, bin {i}" for norm in cost.norms for i in bins]
    residuals = batch["residuals"][finite].mean(axis=0) if finite.any() else []
    return _Optimum(
        x=batch["x"][0],
        noise=float(batch["cost"][finite].std(ddof=1)) if finite.sum() > 1 else np.inf,
        p_value=float(np.where(finite, batch["p_value"], 0).mean()),
        residuals=dict(zip(labels, map(float, residuals))),
    )


def _check_the_grid(
    plan: Plan,
    sample: _Sample,
    optimum: _Optimum,
    evaluations: Evaluations,
    key: Key,
    progress: Progress,
) -> tuple[np.ndarray, np.ndarray, Accuracy | None]:
    """The draws that are kept and the estimate, which are moved if the data show the PDE itself."""
    draws, steps = after_burn_in(sample.draws), sample.draws.shape[1]
    if not plan.problem.continuum:
        return draws, optimum.x, None
    progress.begin("Checking the grid", plan.grid_check)

    def evaluate(name: str, x: np.ndarray, keys: np.ndarray, cost: Cost) -> Arrays:
        # The points depend on the draws, so a longer chain is checked anew.
        return evaluations.add(f"{name}-{steps}", x, keys, cost)

    return allow_for_grid(plan.cost, draws, optimum.x, evaluate, generator(key, Stream.GRID_CHECK))


def _sample_surrogate(
    plan: Plan, design: _design.SequentialDesign, evaluations: int, key: Key
) -> _Sample:
    method, warnings = plan.cost.method, []
    for steps in _SURROGATE_STEPS if method.steps is None else [method.steps]:
        draws = _design.draw(
            design, plan.problem.transform, method.chains, steps, generator(key, Stream.CHAINS)
        )
        if shortfall(draws) <= 1:
            break
    if not design.error < _design.TRUSTED:
        warnings.append(
            f"The surrogate failed its check: its errors on held-out evaluations were "
            f"{design.error:.1f} times what it expected, so the intervals may be wrong. Raise "
            '`budget`, narrow the prior, or use sampler="delayed-acceptance", which is exact.'
        )
    checks = Checks(surrogate_points=evaluations - NOISE_SAMPLES, surrogate_error=design.error)
    return _Sample(draws, np.zeros(len(Status), int), [], checks, warnings)


def _sample_cost(
    plan: Plan,
    start: _Start,
    noise: float,
    evaluations: Evaluations,
    key: Key,
    progress: Progress,
) -> _Sample:
    cost, method, transform = plan.cost, plan.cost.method, plan.problem.transform
    refresh = method.refresh
    if refresh is None:  # renewing a fraction r leaves about sqrt(r) of the noise in a step
        refresh = min(1.0, (_MIXING_NOISE / max(noise, 1e-9)) ** 2)
    renewed = max(1, round(refresh * cost.simulations))
    progress.say(
        f"The cost's noise at the optimum is {noise:.1f} (a literal chain needs under "
        f"{_MIXING_NOISE:.0f}). Each step renews {renewed} of its {cost.simulations} simulations."
    )

    kind: Any = dram_with_both_stages if method.sampler == "dram" else adaptive_metropolis
    if start.design is not None:
        kind = functools.partial(delayed_acceptance, guide=start.design.guide(transform))
    sampler = functools.partial(
        kind, covariance=start.covariance, keys=cost.simulations, refresh=refresh
    )
    starts = start.points[np.arange(method.chains) % len(start.points)]
    seeds = draw_keys(generator(key, Stream.CHAINS), method.chains)
    chains = Chains(cost, transform, sampler, starts, seeds, evaluations.checkpoint, progress)
    if method.steps is None:
        record = chains.until_mixed(plan.steps(len(evaluations)))
    else:
        record = chains.first(method.steps)

    warnings = []
    if method.steps is None and shortfall(record["position"]) > 1:
        warnings.append(
            f"The budget of {budget_of(cost):,} simulations was spent before the chains had mixed. "
            "Raise `budget`; with a checkpoint, they go on from where they are."
        )
    if noise > _MIXING_NOISE and renewed == cost.simulations and method.refresh is not None:
        warnings.append(
            f"The cost's noise is {noise:.1f}, so a chain that renews every simulation sticks. "
            "Leave `refresh` unset to use the correlated update."
        )
    diagnostics: Checks = {
        "acceptance_rate": float(record["accepted"].mean()),
        "refresh": renewed / cost.simulations,
    }
    tried = transform.named(record["tried"].reshape(-1, len(transform)))
    failures = failures_at(tried, record["each"].reshape(-1, len(Status)))
    return _Sample(
        record["position"], record["counts"].sum(axis=(0, 1)), failures, diagnostics, warnings
    )


def _cautions(problem: Problem, cost: Cost) -> list[str]:
    name, warnings = type(cost.method).__name__, []
    if isinstance(cost.method, MCIL) and len(problem.data) < 50:
        warnings.append(
            f'{name} is unreliable with fewer than 50 patterns. Compare with method="emulated".'
        )
    drawn = problem.simulator.camera.drawn
    if len(problem.data) > 1 and (drawn or problem.scene.places is not None):
        warnings.append(
            f"{name} takes the patterns as independent, though they share a camera or a picture, "
            'so its intervals may be too narrow. Use method="emulated", or state gamma, stretch '
            "and mottling."
        )
    return warnings
