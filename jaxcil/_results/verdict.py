"""A comparison in words and as JSON."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import scipy.special

from .._problem.posterior import REJECTION
from .fields import ComparisonFields
from .grading import Grade, grade
from .records import Reasons
from .summary import aligned, bullets, estimates, of_the_specimen, paragraph, strict_json

if TYPE_CHECKING:
    import pandas as pd


FAVOURED = 0.9  # the probability from which a model is
RIVAL = "random field"
_TELLING = 2.0  # standard deviations, beyond the leader's, by which one feature alone tells
_WIDEST = 100  # times a prior's width, beyond which nobody would doubt it


def as_text(found: ComparisonFields) -> str:
    leader = next(iter(found.fits))
    fit, count = found.fits[leader], len(found.fits[leader].data)
    organised = found.best not in (None, RIVAL)
    lines = [
        f"{len(found.probabilities)} models compared on {count} pattern{'s' * (count > 1)}",
        "",
        *aligned(list(_rows(found)), left=(0, 4)),
        *paragraph(f"{headline(found)}.", *_reasons(found)),
        *_features(found),
        *(["", f"The parameters of {leader}:", *estimates(fit)] if organised else ()),
        *(of_the_specimen(fit) if organised else ()),
        *paragraph(*_priors(found)),
        *bullets("Not fitted:", [f"{name}: {cause}" for name, cause in found.failures.items()]),
        *bullets(f"Assumed in the fit of {leader}:", fit.assumptions),
        *bullets("Warnings of that fit:", fit.warnings),
    ]
    return "\n".join(lines)


def as_table(found: ComparisonFields) -> "pd.DataFrame":
    import pandas as pd

    tests = {name: fit.p_value for name, fit in found.fits.items()}
    rows = [(name, chance, tests.get(name)) for name, chance in found.probabilities.items()]
    return pd.DataFrame(rows, columns=["model", "probability", "p_value"])


def headline(found: ComparisonFields) -> str:
    names = list(found.fits)
    if found.verdict == "none":
        return f"No candidate {'that was fitted ' * bool(found.failures)}can make these data"
    if _may_be_random(found):
        others = [name for name in names if name != RIVAL]
        alone = found.best == RIVAL and found.verdict == "favoured"
        does = "is favoured" if alone or not others else f"does as well as {others[0]}"
        return f"The picture shows no sign of self-organisation: a random field {does}"
    if found.verdict == "favoured":
        doubtful = grade(found.fits[names[0]]) == Grade.DOUBTFUL
        return f"{found.best} is favoured" + ", but its fit is doubtful" * doubtful
    if len(names) == 1:
        return f"Only {found.best} could be fitted, so nothing was compared"
    if found.fits[names[0]].p_value < REJECTION:
        return "No model is favoured"
    needed = 1 + int(np.searchsorted(np.cumsum(list(found.probabilities.values())), FAVOURED))
    return f"The data cannot tell {_listed(names[: max(2, needed)])} apart"


def _may_be_random(found: ComparisonFields) -> bool:
    """Whether the rival passes its test, and all the models together are not favoured over it."""
    passes = RIVAL in found.fits and found.fits[RIVAL].p_value >= REJECTION
    return passes and found.probabilities[RIVAL] > 1 - FAVOURED


def rounded(probability: float) -> str:
    """Simulations cannot show longer odds than these."""
    if 0.001 <= probability <= 0.999:
        return f"{probability:.3f}"
    return "< 0.001" if probability < 0.5 else "> 0.999"


def _rows(found: ComparisonFields) -> Iterator[tuple[str, ...]]:
    yield "", "probability", "p", "prior with a pattern", "fitted"
    for name, fit in found.fits.items():
        test = f"{fit.p_value:.2g}" + f" ({grade(fit).name.lower()})" * (
            grade(fit) != Grade.ACCEPTED
        )
        forming = f"{found.diagnostics['prior_with_a_pattern'][name]:.0%}"
        yield name, rounded(found.probabilities[name]), test, forming, ", ".join(fit.samples)
    for name in found.failures:
        yield name, "not fitted", "", "", ""


def _reasons(found: ComparisonFields) -> Iterator[str]:
    leader, lead = next(iter(found.fits)), found.diagnostics["lead"]
    passing = [name for name, fit in found.fits.items() if fit.p_value >= REJECTION]
    if not passing:
        yield (
            f"Each is rejected at its best parameters (p < {REJECTION}), so the probabilities only "
            "rank the imitations. Check the component, the scale, the age and the fixed "
            "parameters, or try other models."
        )
    elif leader not in passing:
        yield (
            f"{leader} is the most probable, but its own test rejects it. That test does not "
            f"reject {_listed(passing)}, so the true model may well be none of these."
        )
    elif lead is None:
        return
    elif found.verdict == "favoured":
        yield from _other_makers(found, passing)
        yield f"That does not prove {leader} true, since a model that was not tried may do as well."
        if _wins_by_economy(lead):
            yield f"It wins mostly by economy: less of {lead['over']}'s prior imitates the data."
        elif any(theirs**2 - ours**2 > _TELLING**2 for ours, theirs in lead["features"].values()):
            yield "These features decide it, against the runner-up:"
        else:
            yield "Many features decide it together. Against the runner-up, these tell the most:"
    else:
        yield from _other_makers(found, passing)
        yield "More patterns, another component or a stated camera may separate them."


def _other_makers(found: ComparisonFields, passing: list[str]) -> Iterator[str]:
    """Of those that are `passing` their own tests, the likeliest first."""
    least = REJECTION * found.probabilities[passing[0]]
    close = [name for name in passing[1:] if found.probabilities[name] >= least]
    if close:
        yield f"These data could also come from {_listed(close)}."
    if distant := passing[1 + len(close) :]:
        yield f"Not rejected, but over {1 / REJECTION:.0f} times less probable: {_listed(distant)}."
    if len(passing) == 1:
        yield "No other candidate can make these data."


def _wins_by_economy(lead: Reasons) -> bool:
    return lead["from_fit"] < lead["from_prior"]


def _features(found: ComparisonFields) -> list[str]:
    lead = found.diagnostics["lead"]
    if found.verdict != "favoured" or lead is None or _wins_by_economy(lead):
        return []
    rows: list[tuple[str, ...]] = [("data minus model, in sd", str(found.best), lead["over"])]
    rows += [(label, *(f"{z:+.1f}" for z in misses)) for label, misses in lead["features"].items()]
    return ["", *aligned(rows, left=(0,))]


def _priors(found: ComparisonFields) -> Iterator[str]:
    """Stretching each of k ranges by w divides the evidence by w^k at most."""
    leader, *rivals = found.fits
    if found.best is None:
        yield "Wider priors could change that only if a model's best values lie outside its own."
    elif rivals:
        logs = found.diagnostics["log_evidence"]
        log_odds = -scipy.special.logsumexp([logs[name] for name in rivals])
        fitted = len(found.fits[leader].samples)
        low, high = scipy.special.expit(log_odds + fitted * math.log(2) * np.array([-1, 1]))
        yield "The probabilities depend on the priors' widths."
        if found.verdict == "favoured":
            spare = (log_odds - scipy.special.logit(FAVOURED)) / fitted
            times = _WIDEST if spare > math.log(_WIDEST) else math.floor(10 * math.exp(spare)) / 10
            times = times if times < 10 else math.floor(times)
            yield f"{leader} stays favoured if each of its ranges is up to {times:g} times as wide."
            if times < 10:
                yield f"At twice the width its probability could fall to {rounded(low)}."
        else:
            yield (
                f"That of {leader} could fall to {rounded(low)} if each of its ranges were twice "
                f"as wide, and rise to {rounded(high)} if half as wide."
            )
    edges = found.diagnostics["at_an_edge"]
    if pressing := [
        f"{name} ({', '.join(edges[name])})" for name in found.fits if edges[name] and name != RIVAL
    ]:
        yield f"A wider prior may help {_listed(pressing)}, whose best values are at an edge."


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def as_json(found: ComparisonFields) -> str:
    record = {name: value for name, value in vars(found).items() if name != "fits"}
    p_values = {name: fit.p_value for name, fit in found.fits.items()}
    return strict_json({"format_version": 1, **record, "p_values": p_values})
