"""Simulations for the emulator: drawn, run, counted and checkpointed."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._atlas.screening import is_stable, is_uniform
from .._atlas.table import SKIPPED, Recipe, tabulate
from .._features.vector import Features
from .._problem.failures import Failure, NoPatterns, counted_singly, failures_at
from .._problem.problem import Problem
from .._problem.shared_summaries import SharedSummaries
from .._problem.simulator import Observed, Simulator
from .._problem.transform import PriorTransform, is_solved
from .._runtime.checkpoint import Arrays, Checkpoint
from .._runtime.keys import Key, Stream, draw_keys, generator
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.status import Status, tally
from .region import Region

_REFERENCE_PATTERNS = 64
_SIMULATIONS_PER_SAVE = 512
_CANDIDATES = 8  # points drawn for each simulation, since linear theory may rule most of them out


class SimulationTable(NamedTuple):
    x: np.ndarray
    key: np.ndarray
    features: np.ndarray
    status: np.ndarray
    draws: np.ndarray  # see Camera.record
    common: np.ndarray  # the features that are `SharedSummaries`, or no columns if there is none

    @property
    def formed(self) -> np.ndarray:
        return (self.status == Status.FINISHED) & np.isfinite(self.features).all(axis=1)

    @property
    def simulated(self) -> int:
        return int(np.sum(self.status != SKIPPED))

    def in_common(self) -> "SimulationTable":
        """With the features that other models' simulations have too."""
        return self._replace(features=self.common.astype(float)) if self.common.shape[1] else self

    def where(self, chosen: np.ndarray) -> "SimulationTable":
        return SimulationTable._make(field[chosen] for field in self)

    def emptied(self) -> "SimulationTable":
        return self.where(np.arange(0))

    def with_barren(self, x: np.ndarray, status: np.ndarray | int) -> "SimulationTable":
        """And with these points, at which there is nothing to measure."""
        blank = SimulationTable._make(np.zeros((len(x), *f.shape[1:]), f.dtype) for f in self)
        return self.join(blank._replace(x=x, status=np.broadcast_to(status, len(x))))

    def join(self, other: "SimulationTable") -> "SimulationTable":
        return (
            SimulationTable._make(map(np.concatenate, zip(self, other))) if len(self.x) else other
        )


class FirstRounds(NamedTuple):
    """Where first rounds are kept, and their key, which all fits share."""

    store: Store
    key: tuple[int, ...] = (0, 0)


class BatchRunner:
    """Runs batches. The same sequence of calls resumes from a checkpoint.

    Attributes:
        simulator: the problem's, with the features; and on a finer grid, if one proves necessary.
    """

    def __init__(
        self,
        problem: Problem,
        features: Features,
        key: Key,
        checkpoint: Checkpoint,
        first_rounds: FirstRounds,
        progress: Progress,
        shared: SharedSummaries | None = None,
    ):
        self.problem, self._key, self._shared = problem, key, shared
        self.simulator = problem.simulator
        self._use(features)
        self._checkpoint, self.progress = checkpoint.of_discretisation(problem.continuum), progress
        self._statuses = [np.empty(0, int)]
        self.failures: list[Failure] = []
        self._first_rounds, self._screening = first_rounds, False

    @property
    def used(self) -> int:
        return sum(map(len, self._statuses))

    @property
    def counts(self) -> dict[str, int]:
        return total_counts([self])

    def generator(self) -> np.random.Generator:
        """For the work done between batches."""
        return generator(self._key, Stream.ROUNDS)

    def data_features(self) -> np.ndarray:
        values = self.features.of_each(self.problem.data).astype(float)
        if not np.isfinite(values).all():
            raise ValueError(
                "A feature of the data is NaN or infinite. Check your feature functions."
            )
        return values

    def first_round(self, count: int) -> SimulationTable:
        """The start of the whole prior's table, which other data and other keys share."""
        simulator, transform = self.simulator, self.problem.transform
        own = PriorTransform(
            {name: prior for name, prior in transform.priors.items() if is_solved(name)}
        )

        def simulate() -> Arrays:
            store, key = self._first_rounds
            solves = tabulate(Recipe(simulator.solver, own, key), count, store, self.progress)
            others = self._next_generator().normal(size=(len(solves.x), len(transform)))
            x = np.column_stack([solves.x, transform.to_box(others)[:, len(own) :]])
            # If none formed, a blank one gives the table its shape.
            formed, rows = solves.formed, np.flatnonzero(solves.formed).tolist() or [0]
            fields = solves.fields if formed.any() else np.zeros((1, *solves.fields.shape[1:]))
            items = transform.named(x[rows]), solves.key[rows]
            table = self._tabled(
                x[rows], items[1], simulator.measure(fields, solves.status[rows], items)
            )
            table = table.where(formed[rows]).with_barren(x[~formed], solves.status[~formed])
            return table._asdict() | {"screening": np.array(solves.bears_out_theory)}

        stored = dict(self._checkpoint.remember(self._next_name(), simulate))
        self._screening = bool(stored.pop("screening"))
        return self._counted(SimulationTable(**stored))

    def draw(self, region: Region, count: int) -> SimulationTable:
        """Simulate at `count` points of the region, passing over those where nothing can grow."""
        x = region.sample(rng := self._next_generator(), _CANDIDATES * count)
        stable = self._is_stable(x)
        stable[0] &= not stable.all()
        end = np.searchsorted(np.cumsum(~stable), count) + 1
        chosen, skipped = x[:end][~stable[:end]], x[:end][stable[:end]]
        table = self.run(chosen, draw_keys(rng, len(chosen)), self.simulator, anywhere=True)
        return table.with_barren(skipped, SKIPPED)

    def run(
        self, x: np.ndarray, keys: np.ndarray, simulator: Simulator, *, anywhere: bool = False
    ) -> SimulationTable:
        """Simulate at these points, unless the checkpoint holds the results.

        Args:
            anywhere: a stored batch serves with its own points. Another machine's rounding is
                enough to make a round draw others, and they would be no better.
        """

        def simulate(rows: slice) -> Arrays:
            seen = self._observe(simulator, x[rows], keys[rows])
            return self._tabled(x[rows], keys[rows], seen)._asdict()

        parts = []
        for start in range(0, len(x), _SIMULATIONS_PER_SAVE):
            rows = slice(start, start + _SIMULATIONS_PER_SAVE)
            name = self._next_name(f"{start}" + "-anywhere" * anywhere)
            at = {} if anywhere else {"x": x[rows]}
            parts.append(
                SimulationTable(
                    **self._checkpoint.remember(name, functools.partial(simulate, rows), at)
                )
            )
        return self._counted(SimulationTable._make(map(np.concatenate, zip(*parts))))

    def patterns(self, region: Region, count: int, kind: str, simulator: Simulator) -> np.ndarray:
        """Those that form, of `count` simulations in the region. `kind` is a field of Observed."""
        x = region.sample(rng := self._next_generator(), _CANDIDATES * count)
        x, keys = x[np.argsort(self._is_stable(x), kind="stable")[:count]], draw_keys(rng, count)

        def simulate() -> Arrays:
            seen = self._observe(simulator, x, keys)
            return {kind: getattr(seen, kind), "status": seen.status, "x": x}

        stored = self._checkpoint.remember(self._next_name(kind), simulate)
        self._count(stored["x"], stored["status"])
        return stored[kind][stored["status"] == Status.FINISHED]

    def renew_reference(self, region: Region) -> bool:
        """Measure correlation-integral features, if any, against this region's patterns."""
        if self.features.norms:
            formed = self.patterns(region, _REFERENCE_PATTERNS, "pattern", self.simulator)
            if len(formed) < 4:
                raise NoPatterns.among(self.counts)
            self._use(self.features.against(formed))
        return bool(self.features.norms)

    def _tabled(self, x: np.ndarray, keys: np.ndarray, seen: Observed) -> SimulationTable:
        common = np.zeros((len(x), 0))
        if self._shared is not None:
            common = self._shared(seen.recorded, seen.masks)
        return SimulationTable(
            x, keys, seen.features.astype(float), seen.status, seen.draws, common
        )

    def _counted(self, table: SimulationTable) -> SimulationTable:
        self._count(table.x, table.status)
        return table

    def _count(self, x: np.ndarray, status: np.ndarray) -> None:
        self._statuses.append(status[status != SKIPPED])
        self.failures += failures_at(self.problem.transform.named(x), counted_singly(status))

    def _observe(self, simulator: Simulator, x: np.ndarray, keys: np.ndarray) -> Observed:
        return simulator.many(self.problem.transform.named(x), keys, advance=self.progress.advance)

    def _use(self, features: Features) -> None:
        self.features = features
        self.simulator = dataclasses.replace(self.simulator, features=features)

    def _next_name(self, kind: str = "table") -> str:
        return f"batch-{len(self._statuses)}-{kind}"

    def _next_generator(self) -> np.random.Generator:
        return generator(self._key, Stream.BATCHES, len(self._statuses))

    def _is_stable(self, x: np.ndarray) -> np.ndarray:
        if not self._screening:
            return np.zeros(len(x), bool)
        values = {k: v for k, v in self.problem.transform.named(x).items() if is_solved(k)}
        solver = self.simulator.solver
        return is_stable(solver, values) & is_uniform(solver, values)


def total_counts(runners: Iterable[BatchRunner]) -> dict[str, int]:
    return tally(np.concatenate([np.empty(0), *(s for each in runners for s in each._statuses)]))
