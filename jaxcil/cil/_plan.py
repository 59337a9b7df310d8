"""How a run of the paper's methods shares out its budget. Work is counted in evaluations."""

import dataclasses
import datetime
import time

import numpy as np

from .._problem.problem import Problem
from .._runtime.keys import draw_keys
from .._runtime.progress import Progress
from ..methods import SCIL
from . import _accuracy, _design
from ._costs import Cost

NOISE_SAMPLES = 16
_EXACT_BUDGET, _SURROGATE_BUDGET = 8000, 1500
_GUIDE_WAVES, _SURROGATE_WAVES = 3, 5  # the fewest
_PER_MEMBER = 1.25  # evaluations in a generation, since old costs are renewed
_FEWEST_STEPS = 10
_USUAL_GENERATIONS, _USUAL_MIXING = 10, 2000  # before a design, and with its guide


def budget_of(cost: Cost) -> int:
    """In simulations."""
    evaluations = _SURROGATE_BUDGET if cost.method.sampler == "surrogate" else _EXACT_BUDGET
    return cost.method.budget or evaluations * cost.simulations


@dataclasses.dataclass(frozen=True)
class Plan:
    problem: Problem
    cost: Cost
    budget: int  # simulations

    @property
    def approximate(self) -> bool:
        return self.cost.method.sampler == "surrogate"

    @property
    def budgeted(self) -> bool:
        """Otherwise the settings say how much to run."""
        return self.approximate or self.cost.method.steps is None

    @property
    def designed(self) -> bool:
        return self.cost.method.sampler in ("surrogate", "delayed-acceptance")

    @property
    def focused(self) -> bool:
        """SCIL's whitening changes with the parameters, so it has no fixed directions."""
        method = self.cost.method
        return self.designed and not method.printed and not isinstance(method, SCIL)

    @property
    def grid_check(self) -> int:
        return _accuracy.evaluations_for(len(self.problem.transform)) * self.problem.continuum

    @property
    def generations(self) -> int:
        """The most: the search may have half of the budget."""
        method = self.cost.method
        affordable = self._left(NOISE_SAMPLES) / 2 / (_PER_MEMBER * method.population) - 1
        return int(np.clip(affordable, 1, method.generations))

    def waves(self, spent: int) -> tuple[int, int]:
        """The fewest and the most. A guide may have a third of what is left."""
        affordable = self._left(spent + NOISE_SAMPLES) / self._wave / (1 if self.approximate else 3)
        return self._fewest_waves, int(np.clip(affordable, 1, _design.MOST_WAVES))

    def steps(self, spent: int) -> int:
        """The most that each chain can afford."""
        return max(_FEWEST_STEPS, int(self._left(spent) // self._step))

    @property
    def expected(self) -> float:
        generations = min(self.generations, _USUAL_GENERATIONS if self.designed else np.inf)
        return min(self._search(generations) + self.expected_after_search, self._most)

    @property
    def expected_after_search(self) -> float:
        steps = self.cost.method.steps
        sampling = steps * self._step if steps else _USUAL_MIXING if self.designed else np.inf
        waves = self.designed * (self._fewest_waves + 1) * self._wave
        total = waves + NOISE_SAMPLES + (0 if self.approximate else sampling) + self.grid_check
        return min(total, self._most)

    def check(self) -> None:
        sampling = 0 if self.approximate else _FEWEST_STEPS * self._step
        least = self._search(1) + self.designed * self._wave + sampling
        least = round(2 * least + NOISE_SAMPLES + self.grid_check) * self.cost.simulations
        if self.budgeted and self.budget < least:
            raise ValueError(
                f"A budget of {self.budget:,} simulations is too small, since each evaluation of "
                f"the cost takes {self.cost.simulations:,}. Raise `budget` to {least:,} or more."
            )

    def _left(self, spent: int) -> float:
        return self._most - spent - self.grid_check

    @property
    def _most(self) -> float:
        return self.budget // self.cost.simulations if self.budgeted else np.inf

    def _search(self, generations: float) -> float:
        return _PER_MEMBER * self.cost.method.population * (generations + 1)

    @property
    def _fewest_waves(self) -> int:
        return _SURROGATE_WAVES if self.approximate else _GUIDE_WAVES

    @property
    def _wave(self) -> int:
        return _design.wave_size(self.problem.transform)

    @property
    def _step(self) -> int:
        """At most, for one step of every chain."""
        return self.cost.method.chains * (2 if self.cost.method.sampler == "dram" else 1)


def announce(plan: Plan, progress: Progress) -> None:
    """Time a few simulations across the prior, and say what the whole run will take."""
    if not progress.wanted:
        return
    method, transform, rng = plan.cost.method, plan.problem.transform, np.random.default_rng(0)
    values = transform.named(rng.uniform(-0.5, 0.5, (32, len(transform))))
    for _ in range(2):  # the first pass compiles
        start = time.perf_counter()
        plan.problem.simulator.many(values, draw_keys(rng, 32))
    # The distances add to that, and their number grows as the square of the simulations.
    each = (time.perf_counter() - start) / 32 * (1.5 if plan.cost.simulations > 500 else 1.1)
    total = round(plan.expected) * plan.cost.simulations
    message = (
        f"{type(method).__name__} expects to run {total:,} simulations, in about "
        f"{datetime.timedelta(seconds=round(total * each))} (h:mm:ss)."
    )
    if plan.budgeted:
        message += f" Its budget is {budget_of(plan.cost):,}."
    progress.say(message)
