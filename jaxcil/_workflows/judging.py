"""From the candidates' fits and their ranking to a `Comparison`."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import scipy.special

from .._emulation.surrogate import robust_spread
from .._evidence.ranking import Lead, Ranking
from .._evidence.summaries import Scale
from .._problem.findings import REJECTION
from .._problem.yardstick import Yardstick
from .._results.comparison import Comparison, Verdict
from .._results.fit import Fit
from .._results.records import Reasons
from .._results.verdict import FAVOURED
from .._results.warnings import at_an_edge
from .._solvers.status import Status
from .fitting import Fitted

_DECIDING = 3  # features that are named


def judge(
    contenders: Mapping[str, Fitted],
    ranking: Ranking,
    yardstick: Yardstick,
    data: np.ndarray,
    failures: dict[str, str],
) -> Comparison:
    """`data` has the features of each pattern, by the `yardstick`."""
    ranked = {name: contenders[name] for name in ranking.log_evidence}
    fits = {name: contender.fit for name, contender in ranked.items()}
    probabilities = scipy.special.softmax(list(ranking.log_evidence.values())).tolist()
    verdict, leader = _verdict(list(fits.values()), probabilities[0]), next(iter(fits))
    lead = ranking.lead
    return Comparison(
        probabilities=dict(zip(fits, probabilities)) | dict.fromkeys(failures, 0.0),
        best=None if verdict == "none" else leader,
        verdict=verdict,
        fits=fits,
        failures=failures,
        diagnostics={
            "log_evidence": ranking.log_evidence,
            "lead": None if lead is None else _described(lead, fits[leader], yardstick),
            "prior_with_a_pattern": {name: float(c.basis.forming) for name, c in ranked.items()},
            "at_an_edge": {name: _pressing(c) for name, c in ranked.items()},
            "imitation": {name: _closest(c, yardstick, data[0]) for name, c in ranked.items()},
        },
    )


def _verdict(fits: list[Fit], probability: float) -> Verdict:
    """The likeliest fit comes first, and has that `probability`."""
    passes = [fit.p_value >= REJECTION for fit in fits]
    if not any(passes):
        return "none"
    return "favoured" if passes[0] and len(fits) > 1 and probability >= FAVOURED else "undecided"


def _described(lead: Lead, leader: Fit, yardstick: Yardstick) -> Reasons:
    """With the features that the runner-up misses by most, beyond what the leader does."""
    named = dataclasses.replace(yardstick.features, components=tuple(leader.settings["components"]))
    labels, (ours, theirs) = named.labels(yardstick.measured.shape[1:]), lead.residuals
    deciding = np.argsort(ours**2 - theirs**2)[:_DECIDING]
    return {
        "over": lead.over,
        "from_fit": lead.from_fit,
        "from_prior": lead.from_prior,
        "features": {labels[i]: lead.residuals[:, i].tolist() for i in deciding},
    }


def _pressing(contender: Fitted) -> list[str]:
    space = contender.basis.space
    draws = contender.findings.draws.reshape(-1, len(space)).T
    each = zip(space.names, draws, space.sd, space.own)
    return [name for name, x, prior_sd, own in each if own and at_an_edge(x, prior_sd)]


def _closest(contender: Fitted, yardstick: Yardstick, target: np.ndarray) -> int | None:
    """Which of the fit's predicted patterns has features most like the `target`."""
    predicted, pool = contender.findings.predicted, contender.basis.pool.in_common()
    if not (formed := predicted.status == Status.FINISHED).any():
        return None
    scale = Scale(target, robust_spread(pool.features[pool.formed]))
    features = yardstick(predicted.recorded, predicted.masks)[formed]
    distances = np.linalg.norm(scale(features), axis=1)
    return int(np.argmin(np.nan_to_num(distances, nan=np.inf)))
