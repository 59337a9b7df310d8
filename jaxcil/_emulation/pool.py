"""Simulations for the emulator: drawn, run, counted and checkpointed."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._atlas.screening import is_stable, is_uniform
from .._atlas.table import SKIPPED, Recipe, tabulate
from .._features.vector import Features
from .._problem.box import Space, is_solved
from .._problem.experiment import Experiment, Observed
from .._problem.failures import Failure, NoPatterns, counted_singly, failures_at
from .._problem.posing import Problem
from .._problem.yardstick import Yardstick
from .._runtime.checkpoint import Arrays, Checkpoint
from .._runtime.keys import Key, draw_keys, generator
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.status import Status, tally
from .region import Region

_REFERENCE_PATTERNS = 64
_SIMULATIONS_PER_SAVE = 512
_CANDIDATES = 8  # points drawn for each simulation, since linear theory may rule most of them out


class Pool(NamedTuple):
    x: np.ndarray
    key: np.ndarray
    features: np.ndarray
    status: np.ndarray
    draws: np.ndarray  # see Camera.record
    common: np.ndarray  # the features by a yardstick, or no columns if there is none

    @property
    def formed(self) -> np.ndarray:
        return (self.status == Status.FINISHED) & np.isfinite(self.features).all(axis=1)

    @property
    def simulated(self) -> int:
        return int(np.sum(self.status != SKIPPED))

    def in_common(self) -> "Pool":
        """With the features that other models' simulations have too."""
        return self._replace(features=self.common.astype(float)) if self.common.shape[1] else self

    def where(self, chosen: np.ndarray) -> "Pool":
        return Pool._make(field[chosen] for field in self)

    def emptied(self) -> "Pool":
        return self.where(np.arange(0))

    def with_barren(self, x: np.ndarray, status: np.ndarray | int) -> "Pool":
        """And with these points, at which there is nothing to measure."""
        blank = Pool._make(np.zeros((len(x), *f.shape[1:]), f.dtype) for f in self)
        return self.join(blank._replace(x=x, status=np.broadcast_to(status, len(x))))

    def join(self, other: "Pool") -> "Pool":
        return Pool._make(map(np.concatenate, zip(self, other))) if len(self.x) else other


class Tables(NamedTuple):
    """Where first rounds are kept, and their key, which all fits share."""

    store: Store
    key: tuple[int, ...] = (0, 0)


class Simulator:
    """Runs batches. The same sequence of calls resumes from a checkpoint."""

    def __init__(
        self,
        problem: Problem,
        features: Features,
        key: Key,
        checkpoint: Checkpoint,
        tables: Tables,
        progress: Progress,
        yardstick: Yardstick | None = None,
    ):
        self.problem, self._key, self._yardstick = problem, key, yardstick
        self._use(features)
        self._checkpoint, self.progress = checkpoint.of_reading(problem.continuum), progress
        self._statuses = [np.empty(0, int)]
        self.failures: list[Failure] = []
        self._tables, self._screening = tables, False

    @property
    def used(self) -> int:
        return sum(map(len, self._statuses))

    @property
    def counts(self) -> dict[str, int]:
        return total_counts([self])

    def generator(self) -> np.random.Generator:
        """For the work done between batches."""
        return generator(self._key, 5)

    def data_features(self) -> np.ndarray:
        values = self.features.of_each(self.problem.data).astype(float)
        if not np.isfinite(values).all():
            raise ValueError(
                "A feature of the data is NaN or infinite. Check your feature functions."
            )
        return values

    def first_round(self, count: int) -> Pool:
        """The start of the whole prior's table, which other data and other keys share."""
        experiment, space = self.problem.experiment, self.problem.space
        own = Space({name: prior for name, prior in space.priors.items() if is_solved(name)})

        def simulate() -> Arrays:
            store, key = self._tables
            table = tabulate(Recipe(experiment.solver, own, key), count, store, self.progress)
            others = self._next_generator().normal(size=(len(table.x), len(space)))
            x = np.column_stack([table.x, space.to_box(others)[:, len(own) :]])
            # If none formed, a blank one gives the pool its shape.
            formed, rows = table.formed, np.flatnonzero(table.formed).tolist() or [0]
            fields = table.fields if formed.any() else np.zeros((1, *table.fields.shape[1:]))
            items = space.named(x[rows]), table.key[rows]
            pool = self._pool(
                x[rows], items[1], experiment.measure(fields, table.status[rows], items)
            )
            pool = pool.where(formed[rows]).with_barren(x[~formed], table.status[~formed])
            return pool._asdict() | {"screening": np.array(table.bears_out_theory)}

        stored = dict(self._checkpoint.remember(self._next_name(), simulate))
        self._screening = bool(stored.pop("screening"))
        return self._counted(Pool(**stored))

    def draw(self, region: Region, count: int) -> Pool:
        """Simulate at `count` points of the region, passing over those where nothing can grow."""
        x = region.sample(rng := self._next_generator(), _CANDIDATES * count)
        stable = self._is_stable(x)
        stable[0] &= not stable.all()
        end = np.searchsorted(np.cumsum(~stable), count) + 1
        chosen, skipped = x[:end][~stable[:end]], x[:end][stable[:end]]
        pool = self.run(chosen, draw_keys(rng, len(chosen)), self.problem.experiment, anywhere=True)
        return pool.with_barren(skipped, SKIPPED)

    def run(
        self, x: np.ndarray, keys: np.ndarray, experiment: Experiment, *, anywhere: bool = False
    ) -> Pool:
        """Simulate at these points, unless the checkpoint holds the results.

        Args:
            anywhere: a stored batch serves with its own points. Another machine's rounding is
                enough to make a round draw others, and they would be no better.
        """

        def simulate(rows: slice) -> Arrays:
            seen = self._observe(experiment, x[rows], keys[rows])
            return self._pool(x[rows], keys[rows], seen)._asdict()

        parts = []
        for start in range(0, len(x), _SIMULATIONS_PER_SAVE):
            rows = slice(start, start + _SIMULATIONS_PER_SAVE)
            name = self._next_name(f"{start}" + "-anywhere" * anywhere)
            at = {} if anywhere else {"x": x[rows]}
            parts.append(
                Pool(**self._checkpoint.remember(name, functools.partial(simulate, rows), at))
            )
        return self._counted(Pool._make(map(np.concatenate, zip(*parts))))

    def patterns(self, region: Region, count: int, kind: str, experiment: Experiment) -> np.ndarray:
        """Those that form, of `count` simulations in the region. `kind` is a field of Observed."""
        x = region.sample(rng := self._next_generator(), _CANDIDATES * count)
        x, keys = x[np.argsort(self._is_stable(x), kind="stable")[:count]], draw_keys(rng, count)

        def simulate() -> Arrays:
            seen = self._observe(experiment, x, keys)
            return {kind: getattr(seen, kind), "status": seen.status, "x": x}

        stored = self._checkpoint.remember(self._next_name(kind), simulate)
        self._count(stored["x"], stored["status"])
        return stored[kind][stored["status"] == Status.FINISHED]

    def renew_reference(self, region: Region) -> bool:
        """Measure correlation-integral features, if any, against this region's patterns."""
        if self.features.norms:
            formed = self.patterns(region, _REFERENCE_PATTERNS, "pattern", self.problem.experiment)
            if len(formed) < 4:
                raise NoPatterns.among(self.counts)
            self._use(self.features.against(formed))
        return bool(self.features.norms)

    def switch_to(self, experiment: Experiment) -> None:
        self.problem = dataclasses.replace(self.problem, experiment=experiment)

    def _pool(self, x: np.ndarray, keys: np.ndarray, seen: Observed) -> Pool:
        common = np.zeros((len(x), 0))
        if self._yardstick is not None:
            common = self._yardstick(seen.recorded, seen.masks)
        return Pool(x, keys, seen.features.astype(float), seen.status, seen.draws, common)

    def _counted(self, pool: Pool) -> Pool:
        self._count(pool.x, pool.status)
        return pool

    def _count(self, x: np.ndarray, status: np.ndarray) -> None:
        self._statuses.append(status[status != SKIPPED])
        self.failures += failures_at(self.problem.space.named(x), counted_singly(status))

    def _observe(self, experiment: Experiment, x: np.ndarray, keys: np.ndarray) -> Observed:
        return experiment.many(self.problem.space.named(x), keys, advance=self.progress.advance)

    def _use(self, features: Features) -> None:
        self.features = features
        self.switch_to(dataclasses.replace(self.problem.experiment, features=features))

    def _next_name(self, kind: str = "table") -> str:
        return f"batch-{len(self._statuses)}-{kind}"

    def _next_generator(self) -> np.random.Generator:
        return generator(self._key, 4, len(self._statuses))

    def _is_stable(self, x: np.ndarray) -> np.ndarray:
        if not self._screening:
            return np.zeros(len(x), bool)
        values = {k: v for k, v in self.problem.space.named(x).items() if is_solved(k)}
        solver = self.problem.experiment.solver
        return is_stable(solver, values) & is_uniform(solver, values)


def total_counts(simulators: Iterable[Simulator]) -> dict[str, int]:
    return tally(np.concatenate([np.empty(0), *(s for each in simulators for s in each._statuses)]))
