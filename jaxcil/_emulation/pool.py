"""Simulations for the emulator: drawn, run, counted and checkpointed."""

import dataclasses
import functools
import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from .. import stability
from .._features.vector import Features
from .._problem.experiment import Experiment, Observed
from .._problem.failures import Failure, counted_singly, cures, failures_at
from .._problem.posing import Problem
from .._problem.yardstick import Yardstick
from .._runtime import batching
from .._runtime.checkpoint import Arrays, Checkpoint
from .._runtime.keys import Key, draw_keys, generator
from .._runtime.progress import Progress
from .._solvers.batches import state_size
from .._solvers.status import Status, describe, tally
from .._solvers.structure import form_of
from ..initial import GaussianNoise, MaternField, UniformNoise
from ..models import Model
from ..models._calling import written_here
from ..models._reaction_diffusion import is_plain
from .region import Region

_SKIPPED = -1  # the status of a point that linear stability ruled out
_SPOT_CHECKS = 24
_REFERENCE_PATTERNS = 64
_SIMULATIONS_PER_SAVE = 512
_CANDIDATES = 8  # points drawn for each simulation, since linear theory may rule most of them out
_SCREENED = 256  # points at a time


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
        return int(np.sum(self.status != _SKIPPED))

    def in_common(self) -> "Pool":
        """With the features that other models' simulations have too."""
        return self._replace(features=self.common.astype(float)) if self.common.shape[1] else self

    def where(self, chosen: np.ndarray) -> "Pool":
        return Pool._make(field[chosen] for field in self)

    def join(self, other: "Pool") -> "Pool":
        return Pool._make(map(np.concatenate, zip(self, other)))


class Simulator:
    """Runs named batches. The same sequence of calls resumes from a checkpoint."""

    def __init__(
        self,
        problem: Problem,
        features: Features,
        key: Key,
        checkpoint: Checkpoint,
        progress: Progress,
        yardstick: Yardstick | None = None,
    ):
        self.problem, self._key, self._yardstick = problem, key, yardstick
        self._use(features)
        self._checkpoint, self.progress = checkpoint.of_reading(problem.continuum), progress
        self.as_released = checkpoint.version == 1  # so the run keeps the settings of 0.1.0
        self._statuses = [np.empty(0, int)]
        self.failures: list[Failure] = []
        self._screening = _needs_instability(problem.experiment.model)
        self._screening_checked = False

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

    def draw(self, region: Region, count: int, label: str, loosen: float = 1.0) -> Pool:
        """Simulate at `count` points of the region, passing over those where nothing can grow."""
        rng, experiment = self._next_generator(), self.problem.experiment.with_tolerance(loosen)
        x, run = region.sample(rng, _CANDIDATES * count), functools.partial(self.run, anywhere=True)
        stable = self._is_stable(x)
        if stable.any() and not self._screening_checked:
            # Large noise or an unusual model can form patterns where theory sees none.
            sample = x[stable][:_SPOT_CHECKS]
            trial = run(sample, draw_keys(rng, len(sample)), "stability check", experiment)
            self._screening, self._screening_checked = not trial.formed.any(), True
            stable &= self._screening
            count -= len(sample)
        end = np.searchsorted(np.cumsum(~stable), count) + 1
        chosen, skipped = x[:end][~stable[:end]], x[:end][stable[:end]]
        if not len(chosen):
            chosen, skipped = skipped[:1], skipped[1:]
        pool = run(chosen, draw_keys(rng, len(chosen)), label, experiment)
        blank = Pool._make(np.zeros((len(skipped), *f.shape[1:]), f.dtype) for f in pool)
        return pool.join(blank._replace(x=skipped, status=np.full(len(skipped), _SKIPPED)))

    def run(
        self,
        x: np.ndarray,
        keys: np.ndarray,
        label: str,
        experiment: Experiment,
        *,
        anywhere: bool = False,
    ) -> Pool:
        """`label` names the batch in the checkpoint.

        Args:
            anywhere: a stored batch serves with its own points. Another machine's rounding is
                enough to make a search draw others, and they would be no better.
        """

        def simulate(rows: slice) -> Arrays:
            seen = self._observe(experiment, x[rows], keys[rows])
            common = np.zeros((len(seen.status), 0))
            if self._yardstick is not None:
                common = self._yardstick(seen.recorded, seen.masks)
            pool = Pool(x[rows], keys[rows], seen.features, seen.status, seen.draws, common)
            return pool._asdict()

        parts = []
        for start in range(0, len(x), _SIMULATIONS_PER_SAVE):
            rows = slice(start, start + _SIMULATIONS_PER_SAVE)
            name = f"{label} {start}".replace(" ", "-")
            at = {} if anywhere else {"x": x[rows]}
            stored = self._checkpoint.remember(name, functools.partial(simulate, rows), at)
            nothing = np.zeros((len(stored["x"]), 0, 3))  # as in format 1
            parts.append(Pool(**{"draws": nothing, "common": nothing[..., 0]} | stored))
        pool = Pool._make(map(np.concatenate, zip(*parts)))
        self._count(pool.x, pool.status)
        return pool._replace(features=pool.features.astype(float))

    def patterns(
        self, region: Region, count: int, label: str, kind: str, experiment: Experiment
    ) -> np.ndarray:
        """Those that form, of `count` simulations in the region. `kind` is a field of Observed."""
        rng = self._next_generator()
        x = region.sample(rng, _CANDIDATES * count)
        x = x[np.argsort(self._is_stable(x), kind="stable")[:count]]
        keys = draw_keys(rng, count)

        def simulate() -> Arrays:
            seen = self._observe(experiment, x, keys)
            return {kind: getattr(seen, kind), "status": seen.status, "x": x, "key": keys}

        stored = self._checkpoint.remember(label, simulate)
        self._count(stored.get("x", x), stored["status"])
        return stored[kind][stored["status"] == Status.FINISHED]

    def renew_reference(self, region: Region, label: str) -> None:
        """Measure correlation-integral features against patterns from this region."""
        if not self.features.norms:
            return
        experiment = self.problem.experiment
        formed = self.patterns(region, _REFERENCE_PATTERNS, label, "pattern", experiment)
        if len(formed) < 4:
            raise NoPatterns.among(self.counts)
        self._use(self.features.against(formed))

    def switch_to(self, experiment: Experiment) -> None:
        self.problem = dataclasses.replace(self.problem, experiment=experiment)

    def _count(self, x: np.ndarray, status: np.ndarray) -> None:
        self._statuses.append(status)
        self.failures += failures_at(self.problem.space.named(x), counted_singly(status))

    def _observe(self, experiment: Experiment, x: np.ndarray, keys: np.ndarray) -> Observed:
        return experiment.many(self.problem.space.named(x), keys, advance=self.progress.advance)

    def _use(self, features: Features) -> None:
        self.features = features
        self.switch_to(dataclasses.replace(self.problem.experiment, features=features))

    def _next_generator(self) -> np.random.Generator:
        return generator(self._key, 4, len(self._statuses))

    def _is_stable(self, x: np.ndarray) -> np.ndarray:
        """Where every small perturbation shrinks at least e-fold by the end."""
        if not self._screening:
            return np.zeros(len(x), bool)
        chunks = np.resize(x, (math.ceil(len(x) / _SCREENED), _SCREENED, x.shape[1]))
        size = state_size(self.problem.model)
        items = self.problem.space.named(chunks)
        growth = batching.map_items(_growth, self.problem.experiment, items, item_size=size)
        return growth.ravel()[: len(x)] < -1


def total_counts(simulators: Iterable[Simulator]) -> dict[str, int]:
    return tally(np.concatenate([np.empty(0), *(s for each in simulators for s in each._statuses)]))


class NoPatterns(ValueError):
    @classmethod
    def among(cls, counts: dict[str, int]) -> "NoPatterns":
        move = (
            "Move the prior towards values that do (jaxcil.stability.plot_turing_region shows "
            "where), or raise t_end."
        )
        advice = f"{move * (counts['flat'] > 0 or not cures(counts))} {cures(counts)}".strip()
        return cls(
            f"Too few simulations formed a pattern under this prior ({describe(counts)}). {advice}"
        )


def _needs_instability(model: Model) -> bool:
    """Whether a pattern can only start as a small perturbation of the steady state."""
    return (
        is_plain(model)
        and form_of(model).uniform
        and _starts_level(model)
        and type(model).initial_state is Model.initial_state
        and isinstance(model.initial, UniformNoise | GaussianNoise | MaternField)
    )


def _starts_level(model: Model) -> bool:
    return written_here(model, "steady_state") or not any(map(np.ndim, model.steady_state()))


def _growth(experiment: Experiment, values: Mapping[str, Array]) -> Array:
    def one(values: Mapping[str, Array]) -> Array:
        model = experiment.configure(values)[0]
        return stability.dispersion(model, stability._wavenumbers(model)).max() * model.t_end

    return jax.vmap(one)(values)
