"""A table of solves at Sobol points of the whole prior. It depends on no data and no camera."""

import functools
from typing import NamedTuple

import jax
import numpy as np
import scipy

from .._problem.box import Space
from .._problem.description import plain
from .._problem.experiment import Solver
from .._problem.ranges import wavelengths
from .._problem.specimen import as_parameters
from .._runtime import batching, cache
from .._runtime.checkpoint import Arrays
from .._runtime.keys import draw_keys, generator
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.status import Status
from .screening import is_stable

SKIPPED = -1  # the status of a point that linear theory ruled out
SOURCES: tuple[str, ...] = (
    *("models/*.py", "_solvers/*.py", "_space/*.py", "initial.py", "priors.py", "stability.py"),
    *("_problem/box.py", "_problem/experiment.py", "_problem/ranges.py", "_runtime/keys.py"),
    *("_problem/specimen.py", "_atlas/screening.py", "_atlas/table.py"),
)

_UNSCREENED = 32  # points, which test the theory: large noise can form patterns where it sees none
_FEWEST_TESTS = 4
_SHARD = 256  # solves in a file, on a CPU
_MOST_POINTS = 2**17
_DITHER = 0.12  # of a box's side, or the wavelengths that fit in it would show


class Recipe(NamedTuple):
    """All that a table depends on.

    Attributes:
        waves: how many of its own linear wavelengths each solve's side holds. None keeps `L`.
    """

    solver: Solver
    space: Space
    key: tuple[int, ...] = (0, 0)
    waves: float | None = None

    def name(self) -> str:
        described = plain([self.solver, self.space.priors, self.key, self.waves])
        return f"solves-{cache.digest(described, cache.source_digest(*SOURCES))}"


class Table(NamedTuple):
    """A row for each point, but `fields` only for those that formed a pattern.

    Attributes:
        stable: by linear theory.
        side: the `L` of each solve, if the recipe chooses it.
    """

    x: np.ndarray
    key: np.ndarray
    status: np.ndarray
    stable: np.ndarray
    side: np.ndarray
    fields: np.ndarray

    @property
    def formed(self) -> np.ndarray:
        return self.status == Status.FINISHED

    @property
    def solved(self) -> int:
        return int(np.sum(self.status != SKIPPED))

    @property
    def bears_out_theory(self) -> bool:
        tests = self.stable & (self.status != SKIPPED)
        return bool(tests.sum() >= _FEWEST_TESTS and not self.formed[tests].any())

    def first(self, solves: int) -> "Table":
        end = np.searchsorted(np.cumsum(self.status != SKIPPED), solves) + 1
        rows = [column[:end] for column in self[:-1]]
        return Table._make([*rows, self.fields[: self.formed[:end].sum()]])


def tabulate(recipe: Recipe, count: int, store: Store, progress: Progress) -> Table:
    """The first `count` solves. Those of a shorter table are reused."""
    name, shards = recipe.name(), list[Table]()
    size = _SHARD * (1 if batching.on_cpu() else 8) * jax.device_count()
    start = done = 0
    while done < count and start < _MOST_POINTS:
        wanted = min(size, count - done) if shards else _UNSCREENED
        screening = bool(shards) and shards[0].bears_out_theory
        solve = functools.partial(_shard, recipe, start, wanted, screening, progress)
        left = progress.left
        shards.append(shard := Table(**store.remember(f"{name}-{start}", solve)))
        progress.left = max(0, left - shard.solved)
        start, done = start + len(shard.x), done + shard.solved
    return Table._make(map(np.concatenate, zip(*shards))).first(count)


def solve_again(recipe: Recipe, table: Table, progress: Progress) -> Table:
    """The points that formed a pattern, from the same initial states, by another recipe."""
    x, key, _, stable, side = (column[table.formed] for column in table[:-1])
    status, fields = _solve(recipe, x, key, side, progress)
    return Table(x, key, status, stable, side, fields)


def _shard(recipe: Recipe, start: int, count: int, screening: bool, progress: Progress) -> Arrays:
    (solver, space, _, waves), key = recipe, np.array(recipe.key, np.uint32)
    sobol = scipy.stats.qmc.Sobol(len(space), rng=generator(key, 10))
    x, stable = np.empty((0, len(space))), np.empty(0, bool)
    while np.sum(~(stable & screening)) < count and sobol.num_generated < _MOST_POINTS:
        first, block = sobol.num_generated, sobol.random(max(sobol.num_generated, _SHARD))
        if len(more := space.to_box(scipy.special.ndtri(block[max(0, start - first) :]))):
            x, stable = np.vstack([x, more]), np.r_[stable, is_stable(solver, space.named(more))]
    end = min(len(x), int(np.searchsorted(np.cumsum(~(stable & screening)), count)) + 1)
    x, stable, chosen = x[:end], stable[:end], ~(stable[:end] & screening)
    chosen[0] |= not chosen.any()
    keys = draw_keys(generator(key, 11), start + end)[start:]

    side, status = np.full(end, np.nan), np.full(end, SKIPPED)
    if waves is not None:
        blocks = np.resize(x[chosen], (-(-count // _SHARD), _SHARD, len(space)))
        lengths = np.hstack(
            [
                np.resize(wavelengths(solver.model, as_parameters(space.named(b))), _SHARD)
                for b in blocks
            ]
        )
        side[chosen] = np.nan_to_num(waves * lengths[: chosen.sum()], nan=float(solver.model.L))
        side *= 1 + _DITHER * generator(key, 12).uniform(-1, 1, start + end)[start:]
    status[chosen], fields = _solve(recipe, x[chosen], keys[chosen], side[chosen], progress)
    return Table(x, keys, status, stable, side, fields)._asdict()


def _solve(
    recipe: Recipe, x: np.ndarray, keys: np.ndarray, side: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    values = recipe.space.named(x) | ({} if recipe.waves is None else {"L": side})
    fields, status = recipe.solver.solve((values, keys), progress.advance)
    return status, fields[status == Status.FINISHED]
