"""Whether a model's error bars are true, tested on data whose parameters are known."""

import dataclasses
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from .._grids.grid import Grid
from .._grids.series import resample
from .._problem.posterior import REJECTION
from .._problem.transform import PriorTransform
from .._results.atlas import Atlas
from .._results.fit import Fit
from .._runtime.keys import Key, Stream, draw_keys, generator, split, threefry
from .._runtime.progress import Progress
from .._solvers.batches import NoSteadyState, simulate
from .._solvers.solve import Simulation
from .._solvers.status import Status
from ..models import Model
from ..models._mistakes import check_model
from .candidates import candidate_for
from .inference import infer

_TIGHTER = 300  # the data's solver tolerance, against the fit's
_MOST_DRAWS = 500


@dataclasses.dataclass(frozen=True, repr=False)
class Calibration:
    """Complete fits to simulated data, and the parameter values that made those data."""

    truths: list[dict[str, float]]
    fits: list[Fit]

    def coverage(self, level: float = 0.9) -> dict[str, float]:
        """For each parameter, how often its interval held the truth."""
        intervals = [fit.interval(level) for fit in self.fits]
        return {
            name: float(
                np.mean(
                    [i[name][0] <= t[name] <= i[name][1] for i, t in zip(intervals, self.truths)]
                )
            )
            for name in self.truths[0]
        }

    def __repr__(self) -> str:
        count = len(self.fits)
        low, high = np.array(scipy.stats.binom.interval(0.95, count, 0.9)) / count
        lines = [
            f"In {count} fits, honest 90% intervals would hold {low:.0%} to {high:.0%} of truths."
        ]
        for name, held in self.coverage().items():
            errors = [fit.samples[name].mean() - t[name] for fit, t in zip(self.fits, self.truths)]
            stated = [fit.samples[name].std() for fit in self.fits]
            ratio = np.sqrt(np.mean(np.square(np.divide(errors, stated))))
            lines.append(f"  {name}: held {held:.0%}; errors were {ratio:.2f} times the stated sd")
        alarms = sum(fit.p_value < REJECTION for fit in self.fits)
        return "\n".join([*lines, f"The misfit warning fired in {alarms} of them."])


def calibrate(
    model: Model | Atlas,
    fits: int = 20,
    *,
    patterns: int = 1,
    measure: Callable[[np.ndarray], Any] | None = None,
    prior: Mapping[str, Any] | None = None,
    key: Key = 0,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
    **options: Any,
) -> Calibration:
    """Draw truths from the part of the prior that forms patterns, and fit data made from each.

    The data are simulated at a tolerance 300 times tighter than the fits use. They are made on the
    model's grid and fitted as such. With `observation=Observation(continuum=True)` they are made
    on a spectral grid of twice the nodes instead, and fitted as the PDE itself.

    Args:
        patterns: in each data set.
        measure: turns simulated patterns into data, as your instrument would.
        checkpoint: a folder, which gets one checkpoint for each fit.
        options: passed on to `infer`.
    """
    given, (model, prior, observation, _) = (
        model,
        candidate_for(model, prior, options.pop("observation", None)),
    )
    check_model(model)
    if fits < 1:
        raise ValueError(f"fits must be at least 1; got {fits}.")
    priors = model.default_prior if prior is None else prior
    if not priors or None in priors.values():
        raise ValueError(
            "Calibration draws its truths from the prior. Give every parameter a range."
        )
    transform, reporter = PriorTransform(priors), Progress(progress)
    accuracy = {
        "rtol": (options.get("tolerance") or model.tolerance) / _TIGHTER,
        "solver": options.get("solver"),
    }
    if observation.continuum is None:
        observation = dataclasses.replace(observation, continuum=False)
    result = Calibration([], [])
    with reporter:
        reporter.begin(f"Calibrating with {fits} fits", fits)
        for number in range(fits):
            rng = generator(key, Stream.CALIBRATION, number)
            truth, data = _draw_case(
                model, transform, patterns, observation.continuum, accuracy, rng
            )
            folder = None if checkpoint is None else Path(checkpoint) / f"fit-{number}"
            data = data if measure is None else measure(data)
            fit = infer(
                given,
                data,
                prior=priors,
                observation=observation,
                key=draw_keys(rng, 1)[0],
                checkpoint=folder,
                progress=False,
                **options,
            )
            result.truths.append(truth)
            result.fits.append(fit)
            reporter.advance()
    return result


def _draw_case(
    model: Model,
    transform: PriorTransform,
    patterns: int,
    continuum: bool | None,
    accuracy: dict[str, Any],
    rng: np.random.Generator,
) -> tuple[dict[str, float], np.ndarray]:
    for _ in range(_MOST_DRAWS):
        truth = {
            name: float(value) for name, value in transform.named(transform.sample(rng)).items()
        }
        make = _simulate_continuum if continuum else simulate
        try:
            run = make(model.replace(**truth), patterns, key=draw_keys(rng, 1)[0], **accuracy)
        except NoSteadyState:
            continue
        if np.all(run.status == Status.FINISHED):
            return truth, run.patterns
    raise ValueError(
        f"{_MOST_DRAWS} draws from the prior formed no patterns. Move it towards values that do."
    )


@threefry()
def _simulate_continuum(
    model: Model, n: int, *, key: Key, **accuracy: Any
) -> Simulation[np.ndarray]:
    """On twice the nodes, from initial states that are drawn on the model's own."""
    shape, periodic = model.grid.shape, model.grid.periodic
    own, fine = (
        model.replace(grid=Grid([k * size for size in shape], periodic=periodic, spectral=True))
        for k in (1, 2)
    )
    starts = map(own.initial_state, split(key, n))
    y0 = np.stack([resample(start, fine.grid.shape, periodic) for start in starts])
    return simulate(fine, y0=y0, **accuracy)
