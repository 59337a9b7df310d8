"""How far a fit can be believed, from all the signs that its model is wrong."""

import enum

from .._problem.posterior import REJECTION
from .._problem.transform import at_an_edge
from .fields import FitFields
from .knowledge import in_the_box

UNUSUAL, _UNEASY = 0.05, 0.2  # p-values that are doubtful alone, and with one more sign
_FAR_OFF, _SEVERAL = 3.0, 5  # standard deviations, and how many features


class Grade(enum.Enum):
    ACCEPTED = "no sign that the model is wrong"
    DOUBTFUL = "the fit is DOUBTFUL"
    REJECTED = "the model does NOT explain these data"


def grade(fit: FitFields) -> Grade:
    if fit.p_value < REJECTION:
        return Grade.REJECTED
    doubtful = fit.p_value < UNUSUAL or len(doubts(fit)) > 1
    return Grade.DOUBTFUL if doubtful else Grade.ACCEPTED


def doubts(fit: FitFields) -> list[str]:
    """Each sign, in words. The right model often shows one."""
    found = []
    if fit.p_value < _UNEASY:
        found.append("few of the model's patterns are as unusual")
    if (count := sum(abs(z) > _FAR_OFF for z in fit.residuals.values())) >= _SEVERAL:
        found.append(f"{count} features are over {_FAR_OFF:g} sd off")
    transform, draws = in_the_box(fit)
    if edges := [
        name for name, *x in zip(transform.names, draws.T, transform.sd) if at_an_edge(*x)
    ]:
        found.append(f"the prior's edge holds back {', '.join(edges)}")
    return found
