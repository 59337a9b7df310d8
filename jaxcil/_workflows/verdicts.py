"""From the candidates' fits and their ranking to a `Comparison`."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import scipy.special

from .._evidence.ranking import Lead, Ranking
from .._evidence.summaries import Scale
from .._problem.posterior import REJECTION
from .._problem.shared_summaries import SharedSummaries
from .._problem.transform import PriorTransform, at_an_edge
from .._results.comparison import Comparison
from .._results.fields import Verdict
from .._results.fit import Fit
from .._results.records import Reasons
from .._results.verdict import FAVOURED
from .._solvers.status import Status
from .._statistics.regression import robust_spread
from .fitting import Fitted

_DECIDING = 3  # features that are named


class Contender(NamedTuple):
    """A candidate's fit.

    Attributes:
        draws: in the box of its `transform`.
        forming: the share of its prior that forms patterns.
        imitation: which of the fit's predicted patterns is most like the data.
    """

    fit: Fit
    draws: np.ndarray
    transform: PriorTransform
    forming: float
    imitation: int | None


def judge(
    contenders: Mapping[str, Contender],
    ranking: Ranking,
    labels: list[str],
    failures: dict[str, str],
) -> Comparison:
    """The `labels` are those of the features that the ranking's residuals are of."""
    ranked = {name: contenders[name] for name in ranking.log_evidence}
    fits = {name: contender.fit for name, contender in ranked.items()}
    probabilities = scipy.special.softmax(list(ranking.log_evidence.values())).tolist()
    verdict, leader = _verdict(list(fits.values()), probabilities[0]), next(iter(fits))
    return Comparison(
        probabilities=dict(zip(fits, probabilities)) | dict.fromkeys(failures, 0.0),
        best=None if verdict == "none" else leader,
        verdict=verdict,
        fits=fits,
        failures=failures,
        diagnostics={
            "log_evidence": ranking.log_evidence,
            "lead": None if ranking.lead is None else _described(ranking.lead, labels),
            "prior_with_a_pattern": {name: float(c.forming) for name, c in ranked.items()},
            "at_an_edge": {name: _pressing(c) for name, c in ranked.items()},
            "imitation": {name: c.imitation for name, c in ranked.items()},
        },
    )


def _verdict(fits: list[Fit], probability: float) -> Verdict:
    """The likeliest fit comes first, and has that `probability`."""
    passes = [fit.p_value >= REJECTION for fit in fits]
    if not any(passes):
        return "none"
    return "favoured" if passes[0] and len(fits) > 1 and probability >= FAVOURED else "undecided"


def _described(lead: Lead, labels: list[str]) -> Reasons:
    """With the features that the runner-up misses by most, beyond what the leader does."""
    ours, theirs = lead.residuals
    deciding = np.argsort(ours**2 - theirs**2)[:_DECIDING]
    return {
        "over": lead.over,
        "from_fit": lead.from_fit,
        "from_prior": lead.from_prior,
        "features": {labels[i]: lead.residuals[:, i].tolist() for i in deciding},
    }


def _pressing(contender: Contender) -> list[str]:
    transform = contender.transform
    draws = contender.draws.reshape(-1, len(transform)).T
    each = zip(transform.names, draws, transform.sd, transform.own)
    return [name for name, x, prior_sd, own in each if own and at_an_edge(x, prior_sd)]


def contender_from(found: Fitted, shared: SharedSummaries, target: np.ndarray) -> Contender:
    """After rounds of its own. `target` has the data's features, by the `shared`."""
    training_set, imitation = found.training_set, _closest(found, shared, target)
    return Contender(
        found.fit,
        found.posterior.draws,
        training_set.region.transform,
        training_set.forming,
        imitation,
    )


def _closest(contender: Fitted, shared: SharedSummaries, target: np.ndarray) -> int | None:
    """Which of the fit's predicted patterns has features most like the `target`."""
    predicted, table = contender.posterior.predicted, contender.training_set.table.in_common()
    if predicted is None or not (formed := predicted.status == Status.FINISHED).any():
        return None
    scale = Scale(target, robust_spread(table.features[table.formed]))
    features = shared(predicted.recorded, predicted.masks)[formed]
    distances = np.linalg.norm(scale(features), axis=1)
    return int(np.argmin(np.nan_to_num(distances, nan=np.inf)))
