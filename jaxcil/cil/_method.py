"""`infer` by the paper's route: differential evolution, then pseudo-marginal chains."""

import datetime
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from .. import _batching
from .._checkpoint import Arrays, Checkpoint
from .._keys import Key, draw_keys, generator
from .._problem.findings import Findings
from .._problem.posing import Problem
from .._progress import Progress
from .._solvers.solve import Status, tally
from ..methods import MCIL, SCIL
from ._accuracy import allow_for_grid
from ._costs import Cost
from ._evolution import centre, evolve
from ._samplers import adaptive_metropolis, dram
from ._statistics import Gaussian

_NOISE_SAMPLES = 16
_MIXING_NOISE = 3.0  # the cost's standard deviation, above which a literal chain sticks
_BURN_IN = 0.2
_SIMULATIONS_PER_SAVE = 250  # in each chain


def run(
    problem: Problem, cost: Cost, key: Key, checkpoint: Checkpoint, progress: Progress
) -> Findings:
    method, space = cost.method, problem.space
    counts, checkpoint = np.zeros(len(Status), int), checkpoint.of_reading(problem.continuum)

    def evaluate(name: str, x: np.ndarray, keys: np.ndarray, cost: Cost = cost) -> Arrays:
        stored = checkpoint.remember(name, lambda: _evaluate(problem, cost, x, keys))
        counts[:] += stored["counts"]
        return stored

    _announce(problem, cost, progress)
    steps = method.chains * method.steps
    searching = method.population * (method.generations + 1)
    progress.begin("Searching for values that imitate the data", searching + steps)

    def costs(generation: int, x: np.ndarray, keys: np.ndarray) -> np.ndarray:
        name = f"generation-{generation}"
        report = progress.advance if checkpoint.load(name) is None else progress.skip
        values = evaluate(name, x, keys)["cost"]
        report(method.population)
        return values

    members, values = evolve(costs, space, generator(key, 1), method.population, method.generations)

    best = centre(members, values)
    repeats = np.tile(best, (_NOISE_SAMPLES, 1))
    at_best = evaluate("noise", repeats, draw_keys(generator(key, 2), _NOISE_SAMPLES))
    finite = np.isfinite(at_best["cost"])
    noise = float(at_best["cost"][finite].std(ddof=1)) if finite.sum() > 1 else np.inf
    refresh = method.refresh
    if refresh is None:  # renewing a fraction r leaves about sqrt(r) of the noise in a step
        refresh = min(1.0, (_MIXING_NOISE / max(noise, 1e-9)) ** 2)
    renewed = max(1, round(refresh * cost.simulations))
    progress.say(
        f"The cost's noise at the optimum is {noise:.1f} (a literal chain needs under "
        f"{_MIXING_NOISE:.0f}). Each step renews {renewed} of its {cost.simulations} simulations."
    )

    alive = members[np.argsort(values)[: max(1, np.isfinite(values).sum())]]
    good = alive[: max(len(space) + 2, 3 * len(alive) // 4)]
    covariance = (good - best).T @ (good - best) / len(good) + 1e-8 * np.eye(len(space))
    starts = alive[np.arange(method.chains) % len(alive)]
    record = _sample(problem, cost, starts, covariance, refresh, key, checkpoint, progress)
    counts += record["counts"].sum(axis=(0, 1))

    warnings = []
    if noise > _MIXING_NOISE and renewed == cost.simulations:
        warnings.append(
            f"The cost's noise is {noise:.1f}, so a chain that renews every simulation sticks. "
            "Leave `refresh` unset to use the correlated update."
        )
    if isinstance(method, MCIL) and len(problem.data) < 50:
        warnings.append(
            f"{type(method).__name__} is unreliable with fewer than 50 patterns. Compare with "
            'method="emulated".'
        )
    drawn = problem.experiment.camera.drawn
    if len(problem.data) > 1 and (drawn or problem.scene.places is not None):
        warnings.append(
            f"{type(method).__name__} takes the patterns as independent, though they share a "
            'camera or a picture, so its intervals may be too narrow. Use method="emulated", or '
            "state gamma, stretch and mottling."
        )
    labels = [f"{norm} distances, bin {i + 1}" for norm in cost.norms for i in range(method.bins)]
    residuals = at_best["residuals"][finite].mean(axis=0) if finite.any() else []
    draws = record["position"][:, int(_BURN_IN * method.steps) :]
    accuracy = None
    if problem.continuum:
        # The points depend on the draws, so a longer chain is checked anew.
        draws, best, accuracy = allow_for_grid(
            cost,
            draws,
            best,
            lambda name, *rest: evaluate(f"{name}-{method.steps}", *rest),
            generator(key, 8),
        )
    return Findings(
        draws=draws,
        best=best,
        predicted=problem.predict(draws, generator(key, 6)),
        p_value=float(np.where(finite, at_best["p_value"], 0).mean()),
        counts=tally(np.repeat(list(Status), counts)),
        residuals=dict(zip(labels, map(float, residuals))),
        accuracy=accuracy,
        diagnostics={
            "acceptance_rate": float(record["accepted"].mean()),
            "cost_noise": noise,
            "refresh": renewed / cost.simulations,
        },
        warnings=warnings,
    )


def _evaluate(problem: Problem, cost: Cost, x: np.ndarray, keys: np.ndarray) -> Arrays:
    rows = []
    for point, key in zip(x, keys):
        result = cost.evaluate(problem.space.named(point), key)
        distance, freedom, residuals = _test(result.vectors, result.vector, cost.method.shrinkage)
        p_value = scipy.stats.chi2.sf(float(distance), int(freedom))
        rows.append((float(result.cost), p_value, np.asarray(residuals), np.asarray(result.status)))
    costs, p_values, residuals, status = map(np.array, zip(*rows))
    counts = np.bincount(status.ravel(), minlength=len(Status))
    return {"cost": costs, "p_value": p_values, "residuals": residuals, "counts": counts}


@jax.jit(static_argnums=2)
def _test(vectors: Array, vector: Array, shrinkage: float) -> tuple[Array, Array, Array]:
    law = Gaussian.of(vectors, shrinkage)
    return law.squared_distance(vector), law.varies.sum(), law.residuals(vector)


def _announce(problem: Problem, cost: Cost, progress: Progress) -> None:
    """Time a few simulations across the prior, and say what the whole run will take."""
    if not progress.wanted:
        return
    method, rng = cost.method, np.random.default_rng(0)
    values = problem.space.named(rng.uniform(-0.5, 0.5, (32, len(problem.space))))
    for _ in range(2):  # the first pass compiles
        start = time.perf_counter()
        problem.experiment.many(values, draw_keys(rng, 32))
    each = (time.perf_counter() - start) / 32 * (1.5 if isinstance(method, SCIL) else 1.1)
    retries = 2 if method.sampler == "dram" else 1
    searching = 1.25 * method.population * (method.generations + 1)
    total = int(searching + retries * method.chains * method.steps) * cost.simulations
    progress.say(
        f"{type(method).__name__} will run up to {total:,} simulations, in about "
        f"{datetime.timedelta(seconds=round(total * each))} (h:mm:ss)."
    )


def _sample(
    problem: Problem,
    cost: Cost,
    starts: np.ndarray,
    covariance: np.ndarray,
    refresh: float,
    key: Key,
    checkpoint: Checkpoint,
    progress: Progress,
) -> Arrays:
    """Run the chains, one to a core. A step's key depends on its number, so runs can go on."""
    method, space = cost.method, problem.space

    def logdensity(x: Array, keys: Array) -> tuple[Array, Array]:
        def inside() -> tuple[Array, Array]:
            result = cost.evaluate(space.named(x), keys)
            counts = jnp.bincount(result.status, length=len(Status)).astype(jnp.int32)
            return (space.log_density(x) - result.cost / 2).astype(x.dtype), counts

        outside = jnp.array(-jnp.inf, x.dtype), jnp.zeros(len(Status), jnp.int32)
        return jax.lax.cond(jnp.all(jnp.abs(x) <= 1), inside, lambda: outside)

    options: Any = {"keys": cost.simulations, "refresh": refresh}
    sampler = dram if method.sampler == "dram" else adaptive_metropolis
    step = _batching.compiled(sampler(logdensity, covariance, has_aux=True, **options).step)
    # Starting at zero density accepts the first usable proposal, and saves compiling `init`.
    begin = sampler(lambda x, keys: -jnp.inf, covariance, **options).init
    seeds = draw_keys(generator(key, 3), method.chains)
    states = [begin(start, seed) for start, seed in zip(starts, seeds)]
    leaves, structure = jax.tree.flatten(states)
    record = {
        "position": np.zeros((method.chains, 0, len(space))),
        "accepted": np.zeros((method.chains, 0), bool),
        "counts": np.zeros((method.chains, 0, len(Status)), np.int32),
    }
    if (saved := checkpoint.load("chains")) is not None:
        record = {name: saved[name] for name in record}
        leaves = [saved[f"state_{i}"] for i in range(len(leaves))]
    states = jax.tree.unflatten(
        structure, [np.asarray(leaf, jnp.result_type(leaf)) for leaf in leaves]
    )

    def advance(job: tuple[int, range]) -> tuple[Any, list[tuple]]:
        chain, numbers = job
        state, rows = states[chain], []
        for number in numbers:
            state, info = jax.device_get(
                step(draw_keys(generator(seeds[chain], number), 1)[0], state)
            )
            rows.append((state.position, info.is_accepted, info.aux))
        return state, rows

    done, block = record["accepted"].shape[1], max(1, _SIMULATIONS_PER_SAVE // cost.simulations)
    if done < method.steps:
        step = step.lower(seeds[0], states[0]).compile()
    progress.begin("Sampling the posterior", method.chains * (method.steps - done))
    for start in range(done, method.steps, block):
        numbers = range(start, min(start + block, method.steps))
        jobs = [(chain, numbers) for chain in range(method.chains)]
        states, rows = zip(*_batching.map_on_cores(advance, jobs))
        for i, name in enumerate(record):
            new = np.array([[row[i] for row in chain] for chain in rows])
            record[name] = np.concatenate([record[name], new], axis=1)
        flat = {f"state_{i}": leaf for i, leaf in enumerate(jax.tree.leaves(states))}
        checkpoint.save("chains", record | flat)
        progress.advance(method.chains * len(numbers))
    return {name: values[:, : method.steps] for name, values in record.items()}
