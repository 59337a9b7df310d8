"""Reasons to distrust a posterior, whichever method made it."""

from collections.abc import Iterator, Sequence

import numpy as np

from .._problem.failures import cures
from .._problem.posterior import REJECTION, Accuracy, Posterior
from .._problem.specimen import AGE, SIDE
from .._problem.transform import UNIDENTIFIED, PriorTransform, at_an_edge, presses
from .._solvers.status import FAILURES, describe
from .summary import worst_features

_PINNED = 0.3  # posterior over prior standard deviation, for an unknown that the data do fix
_STATED = ("observation.blur", "observation.noise")  # whose ranges a user can widen
_GAP = 0.3  # of the range of the draws, which is as good as empty between two modes
_MANY_FAILURES = 0.02  # of the simulations
_FAR_OFF = 2.5  # standard deviations, from which a feature is named
_FEWEST_EFFECTIVE = 100
LARGEST_RHAT = 1.05


def warnings_for(
    found: Posterior,
    transform: PriorTransform,
    of_the_data: Sequence[str],
    continuum: bool,
    rhat: np.ndarray,
    ess: np.ndarray,
) -> Iterator[str]:
    if found.p_value < REJECTION:
        yield _misfit(found)
    yield from of_the_data
    draws, wide = found.draws.reshape(-1, len(transform)), {}
    for name, x, prior_sd, own in zip(transform.names, draws.T, transform.sd, transform.own):
        if name in (SIDE, AGE):
            if x.std() < _PINNED * prior_sd and at_an_edge(x, prior_sd):
                what = name.split(".")[1]
                yield f"The specimen's {what} presses on the edge of its range. State `{what}`."
        elif not own:
            if name.startswith(_STATED) and x.std() < _PINNED * prior_sd and presses(x):
                yield (
                    f"The data need more {name.split('.')[1]} than was allowed. Give it a wider "
                    "range in Observation."
                )
        elif len(modes := _modes(x)) > 1:
            values = (
                transform.named(np.full(len(transform), np.median(mode)))[name] for mode in modes
            )
            listed = ", ".join(f"{v:.4g} ({len(m) / len(x):.0%})" for v, m in zip(values, modes))
            yield (
                f"{name} has separate modes, near {listed}. The median and the interval do not "
                "describe that, so look at the figure, or give a prior that holds one of them."
            )
        elif x.std() > UNIDENTIFIED * prior_sd:
            wide[name] = x.std() / prior_sd
        elif at_an_edge(x, prior_sd):
            yield (
                f"{name} presses on the {'upper' if x.mean() > 0 else 'lower'} edge of its prior, "
                "so the best value may lie outside. Widen the prior."
            )
    if len(wide) > 1:
        yield (
            f"{', '.join(wide)} are not identified one by one: their posteriors are "
            f"{min(wide.values()):.0%} to {max(wide.values()):.0%} as wide as their priors. Report "
            "the combinations that the data do narrow, or fix some from other knowledge."
        )
    elif wide:
        yield (
            "{} is not identified: its posterior is {:.0%} as wide as its prior. Fix it from other "
            "knowledge, or add data.".format(*wide.popitem())
        )
    if not (rhat.max() < LARGEST_RHAT and ess.min() > _FEWEST_EFFECTIVE):
        yield (
            f"The chains have not mixed (R-hat {rhat.max():.2f}, effective sample size "
            f"{ess.min():.0f}), so the intervals are unreliable. Run more steps."
        )
    failed = {status._words: found.counts[status._words] for status in FAILURES}
    if sum(failed.values()) > _MANY_FAILURES * (total := sum(found.counts.values())):
        yield (
            f"Of {total:,} simulations, {sum(failed.values()):,} failed ({describe(failed)}), and "
            "their parameter values were treated as impossible. They are in `fit.failures`, and in "
            f"summary.json. {cures(failed)}"
        )
    if found.accuracy is not None:
        yield from _inaccuracy(found.accuracy, continuum)
    yield from found.warnings


def _inaccuracy(check: Accuracy, continuum: bool) -> Iterator[str]:
    if continuum and check.finer is None:
        yield (
            "The grid could not be checked, because this model and solver run on no finer one. "
            "The intervals do not allow for its error. Write the model without arrays of the "
            "grid's shape, or use the default solver."
        )
    if np.isnan(check.shift):
        yield (
            "Most simulations failed or made no pattern when they were repeated more accurately, "
            "so the solver's error is not known and the intervals may be too narrow. Try a smaller "
            "`tolerance`, or a finer grid."
        )
    if check.noticeable:
        cause, cure = "A ten times tighter solver tolerance", "A smaller `tolerance` is"
        if check.finer is not None:
            cause, cure = "A finer grid", "More nodes in the model's grid, or more simulations, are"
        yield (
            f"{cause} changed the patterns noticeably, and moved the estimate by "
            f"{check.shift:.1f} sd. That was corrected for, and the intervals were widened by "
            f"what may be left. {cure} safer."
        )


def _modes(x: np.ndarray) -> list[np.ndarray]:
    """The draws, split wherever they leave a wide gap."""
    ordered, quantiles = np.sort(x), np.quantile(x, np.linspace(0.03, 0.97, 48))
    gaps = np.diff(quantiles) > _GAP * np.ptp(quantiles)
    middles = (quantiles[1:] + quantiles[:-1])[gaps] / 2
    parts = np.split(ordered, np.searchsorted(ordered, middles))
    return [part for part in parts if len(part) > max(0.025 * len(x), 10)]


def _misfit(found: Posterior) -> str:
    worst = [
        f"{label} is {abs(size):.0f} sd {'higher' if size > 0 else 'lower'}"
        for label, size in worst_features(found.residuals, 4)
        if abs(size) > _FAR_OFF
    ]
    detail = (
        "In the data, " + "; ".join(worst)
        if worst
        else "No one feature is far off, but their combination is"
    )
    consequence = (
        "The estimates describe the closest imitation. The intervals were widened by the "
        "discrepancy, but cannot be trusted to hold true values."
        if found.diagnostics.get("tolerant")
        else "The intervals assume that the model is right, so do not trust them."
    )
    return (
        f"The model cannot produce these data (p = {found.p_value:.2g}): at its best parameters, "
        f"hardly any of its patterns are as unusual. {detail}. {consequence} Check the model, the "
        "prior, the fixed parameters and what was assumed about the measurement."
    )
