"""A table of solves at Sobol points of the whole prior. It depends on no data and no camera."""

import functools
from typing import NamedTuple

import jax
import numpy as np
import scipy

from .._problem.description import plain
from .._problem.linear_theory import fastest_waves
from .._problem.simulator import Solver
from .._problem.specimen import as_parameters
from .._problem.transform import PriorTransform
from .._runtime import batching, cache
from .._runtime.checkpoint import Arrays
from .._runtime.keys import Stream, draw_keys, generator
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.status import Status
from .screening import Screen, is_stable, is_uniform

SKIPPED = -1  # the status of a point that linear theory ruled out
SOURCES: tuple[str, ...] = (
    *("models/*.py", "_solvers/*.py", "_grids/*.py", "initial.py", "priors.py", "stability.py"),
    *(
        "_problem/transform.py",
        "_problem/simulator.py",
        "_problem/linear_theory.py",
        "_runtime/keys.py",
    ),
    *("_problem/specimen.py", "_atlas/screening.py", "_atlas/table.py"),
    "_statistics/regression.py",
)

# Solves after which the screen is renewed. The first test the theory, since large noise can form
# patterns where it sees none.
_STAGES = (32, 288, 1312)
_FEWEST_TESTS = 4
_PILOT = 2048  # points, which show how much of the prior is unstable
_SHARD = 256  # solves in a file, on a CPU
_MOST_POINTS = 2**17
_DITHER = 0.12  # of a box's side, or the wavelengths that fit in it would show


class Recipe(NamedTuple):
    """All that a table depends on.

    Attributes:
        waves: how many of its own linear wavelengths each solve's side holds. None keeps `L`.
    """

    solver: Solver
    transform: PriorTransform
    key: tuple[int, ...] = (0, 0)
    waves: float | None = None

    def name(self) -> str:
        described = plain([self.solver, self.transform.priors, self.key, self.waves])
        return f"solves-{cache.digest(described, cache.source_digest(*SOURCES))}"


class Table(NamedTuple):
    """A row for each point that was looked at, but `fields` only for those that formed a pattern.

    Attributes:
        place: in the Sobol sequence.
        weight: how many points it stands for; see `Screen.weights`.
        stable: by linear theory, if it were uniform.
        uniform: whether it has no disorder.
        side: the `L` of each solve, if the recipe chooses it.
        wave: in that case, the fields of the fastest one's `Waves`.
    """

    x: np.ndarray
    key: np.ndarray
    status: np.ndarray
    place: np.ndarray
    weight: np.ndarray
    stable: np.ndarray
    uniform: np.ndarray
    side: np.ndarray
    wave: np.ndarray
    fields: np.ndarray

    @property
    def formed(self) -> np.ndarray:
        return self.status == Status.FINISHED

    @property
    def solved(self) -> int:
        return int(np.sum(self.status != SKIPPED))

    @property
    def forming(self) -> float:
        """The share of the prior that forms patterns."""
        return float(self.weight[self.formed].sum() / (1 + self.place[-1]))

    @property
    def bears_out_theory(self) -> bool:
        tests = self.stable & self.uniform & (self.status != SKIPPED)
        return bool(tests.sum() >= _FEWEST_TESTS and not self.formed[tests].any())

    def first(self, solves: int) -> "Table":
        end = np.searchsorted(np.cumsum(self.status != SKIPPED), solves) + 1
        rows = [column[:end] for column in self[:-1]]
        return Table._make([*rows, self.fields[: self.formed[:end].sum()]])

    def patterns(self) -> "Table":
        """The rows that formed one, each as often as its weight says."""
        times = self.weight[self.formed]
        rows = [np.repeat(column[self.formed], times, axis=0) for column in self[:-1]]
        found = Table._make([*rows, np.repeat(self.fields, times, axis=0)])
        return found._replace(weight=np.ones_like(found.weight))


def tabulate(recipe: Recipe, count: int, store: Store, progress: Progress) -> Table:
    """The first `count` solves. Those of a shorter table are reused."""
    name, shards, screen = recipe.name(), list[Table](), Screen()
    size = _SHARD * (1 if batching.on_cpu() else 8) * jax.device_count()
    start = done = 0
    while done < count and sum(len(shard.x) for shard in shards) < _MOST_POINTS:
        if done in _STAGES:
            screen = _screen(recipe, _joined(shards), store, name)
        wanted = min(end for end in (done + size, count, *_STAGES) if end > done) - done
        solve = functools.partial(_shard, recipe, start, wanted, screen, progress)
        left = progress.left
        shards.append(shard := Table(**store.remember(f"{name}-{start}", solve)))
        progress.left = max(0, left - shard.solved)
        start, done = 1 + int(shard.place[-1]), done + shard.solved
    return _joined(shards).first(count)


def solve_again(recipe: Recipe, patterns: Table, progress: Progress) -> Table:
    """From the same initial states, by another recipe."""
    status, fields = _solve(recipe, patterns.x, patterns.key, patterns.side, progress)
    return patterns._replace(status=status, fields=fields)


def _joined(shards: list[Table]) -> Table:
    return Table._make(map(np.concatenate, zip(*shards)))


def _screen(recipe: Recipe, table: Table, store: Store, name: str) -> Screen:
    """Where most of the prior is stable, disorder would print most of its patterns.

    So an atlas takes stable specimens to have disorder so seldom that they make up a third.
    """
    screen, (solver, transform, key, waves) = (
        Screen(table.first(_STAGES[0]).bears_out_theory),
        recipe,
    )
    if waves is None:  # the rounds find the region by themselves
        return screen

    def pilot() -> Arrays:
        scores = generator(np.array(key, np.uint32), Stream.PILOT).normal(
            size=(_PILOT, len(transform))
        )
        return {"stable": is_stable(solver, transform.named(transform.to_box(scores)))}

    if screen.by_theory:
        stable = store.remember(f"{name}-pilot", pilot)["stable"].sum()
        screen = screen._replace(printed=min(1.0, (1 + _PILOT - stable) / (1 + stable)))
    own = table.formed & (table.uniform | ~table.stable)
    return screen.near(table.x, own)


def _shard(recipe: Recipe, start: int, count: int, screen: Screen, progress: Progress) -> Arrays:
    (solver, transform, _, waves), key = recipe, np.array(recipe.key, np.uint32)
    found = _points(recipe, start, count, screen)
    chosen, place, side = found.status != SKIPPED, found.place, found.side
    keys = draw_keys(generator(key, Stream.SOLVES), 1 + place[-1])[place]
    if waves is not None:
        fastest = fastest_waves(solver.model, as_parameters(transform.named(found.x[chosen])))
        found.wave[chosen] = np.column_stack(fastest)
        side[chosen] = np.nan_to_num(waves * fastest.wavelength, nan=float(solver.model.L))
        side *= 1 + _DITHER * generator(key, Stream.SIDES).uniform(-1, 1, 1 + place[-1])[place]
    solved = found.x[chosen], keys[chosen], side[chosen]
    found.status[chosen], fields = _solve(recipe, *solved, progress)
    return found._replace(key=keys, fields=fields)._asdict()


def _points(recipe: Recipe, start: int, count: int, screen: Screen) -> Table:
    """From that place on, until `count` of them, or at least one, are not to be skipped."""
    (solver, transform, _, _), key = recipe, np.array(recipe.key, np.uint32)
    sobol, blocks = (
        scipy.stats.qmc.Sobol(len(transform), rng=generator(key, Stream.SOBOL)),
        list[Table](),
    )
    sobol = sobol.fast_forward(start) if start else sobol
    while sum(x.solved for x in blocks) < count and sum(len(x.x) for x in blocks) < _MOST_POINTS:
        place = sobol.num_generated + np.arange(_SHARD * 2 ** min(len(blocks), 4))
        x = transform.to_box(scipy.special.ndtri(sobol.random(len(place))))
        tosses = generator(key, Stream.SCREENING).bit_generator.advance(2 * int(place[0]))  # type: ignore[attr-defined]
        luck, chance = np.random.Generator(tosses).random((len(x), 2)).T
        uniform = np.broadcast_to(is_uniform(solver, transform.named(x)), len(x))
        printed = ~uniform & (chance < screen.printed)
        weight = np.where(printed, 1, screen.weights(x, luck))
        x, place, weight, uniform, printed = (
            column[weight > 0] for column in (x, place, weight, uniform, printed)
        )
        stable = is_stable(solver, transform.named(x))
        status = np.where(stable & screen.by_theory & ~printed, SKIPPED, Status.FLAT)
        blank = np.full(len(x), np.nan)
        later = {"key": blank, "side": blank, "wave": np.tile(blank, (4, 1)).T, "fields": blank[:0]}
        found = Table(
            x, status=status, place=place, weight=weight, stable=stable, uniform=uniform, **later
        )
        blocks.append(found)
    found = _joined(blocks).first(count)
    found.status[0] = found.status[0] if found.solved else Status.FLAT
    return found


def _solve(
    recipe: Recipe, x: np.ndarray, keys: np.ndarray, side: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    values = recipe.transform.named(x) | ({} if recipe.waves is None else {"L": side})
    fields, status = recipe.solver.solve((values, keys), progress.advance)
    return status, fields[status == Status.FINISHED]
