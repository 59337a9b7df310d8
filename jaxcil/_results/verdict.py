"""A comparison in words and as JSON."""

import math
import textwrap
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
import scipy.special

from .._problem.findings import REJECTION
from .summary import aligned, bullets, strict_json

if TYPE_CHECKING:
    from .comparison import Comparison

FAVOURED = 0.9  # the probability from which a model is
_TELLING = 2.0  # standard deviations, by which one feature alone says something
_WIDEST = 100  # times a prior's width, beyond which nobody would doubt it


def as_text(found: "Comparison") -> str:
    leader = next(iter(found.fits))
    fit, count = found.fits[leader], len(found.fits[leader].data)
    paragraphs = [" ".join([f"{headline(found)}.", *_reasons(found)]), " ".join(_priors(found))]
    lines = [
        f"{len(found.probabilities)} models compared on {count} pattern{'s' * (count > 1)}",
        "",
        *aligned(list(_rows(found)), left=(0, 4)),
        *(f"\n{textwrap.fill(text, 96, break_on_hyphens=False)}" for text in paragraphs if text),
        *bullets("Not fitted:", [f"{name}: {cause}" for name, cause in found.failures.items()]),
        *bullets(f"Assumed in the fit of {leader}:", fit.assumptions),
        *bullets("Warnings of that fit:", fit.warnings),
    ]
    return "\n".join(lines)


def headline(found: "Comparison") -> str:
    names = list(found.fits)
    if found.verdict == "none":
        return f"No candidate {'that was fitted ' * bool(found.failures)}can make these data"
    if found.verdict == "favoured":
        return f"{found.best} is favoured"
    if len(names) == 1:
        return f"Only {found.best} could be fitted, so nothing was compared"
    if found.fits[names[0]].p_value < REJECTION:
        return "No model is favoured"
    needed = 1 + int(np.searchsorted(np.cumsum(list(found.probabilities.values())), FAVOURED))
    return f"The data cannot tell {_listed(names[: max(2, needed)])} apart"


def rounded(probability: float) -> str:
    """Simulations cannot show longer odds than these."""
    if 0.001 <= probability <= 0.999:
        return f"{probability:.3f}"
    return "< 0.001" if probability < 0.5 else "> 0.999"


def _rows(found: "Comparison") -> Iterator[tuple[str, ...]]:
    yield "", "probability", "p", "prior with a pattern", "fitted"
    for name, fit in found.fits.items():
        test = f"{fit.p_value:.2g}" + " (rejected)" * (fit.p_value < REJECTION)
        forming = f"{found.diagnostics['prior_with_a_pattern'][name]:.0%}"
        yield name, rounded(found.probabilities[name]), test, forming, ", ".join(fit.samples)
    for name in found.failures:
        yield name, "not fitted", "", "", ""


def _reasons(found: "Comparison") -> Iterator[str]:
    leader, lead = next(iter(found.fits)), found.diagnostics["lead"]
    passing = [name for name, fit in found.fits.items() if fit.p_value >= REJECTION]
    if not passing:
        yield (
            f"Each is rejected at its best parameters (p < {REJECTION}), so the probabilities only "
            "rank the imitations. Check the component, the scale L, t_end and the fixed "
            "parameters, or try other models."
        )
    elif leader not in passing:
        yield (
            f"{leader} is the most probable, but its own test rejects it. That test does not "
            f"reject {_listed(passing)}, so the true model may well be none of these."
        )
    elif found.verdict == "favoured":
        yield _deciding(leader, lead)
        yield "That does not prove it true: a model that was not tried may do as well."
    elif lead is not None:
        yield "More patterns, another component or a stated camera may separate them."


def _deciding(leader: str, lead: dict) -> str:
    rival = lead["over"]
    if lead["from_prior"] > lead["from_fit"]:
        return (
            f"That is mostly for its economy: it imitates the data over more of its prior than "
            f"{rival}, the next, does."
        )
    features = "; ".join(
        f"{label} is {abs(theirs):.1f} sd {'higher' if theirs > 0 else 'lower'} "
        f"({abs(ours):.1f} sd off {leader}'s)"
        for label, (ours, theirs) in lead["features"].items()
    )
    alone = any(abs(theirs) > _TELLING for _, theirs in lead["features"].values())
    opening = "These features decide it" if alone else "No one feature decides it, but several do"
    return f"{opening}. Next to the patterns of {rival}, the runner-up, in the data {features}."


def _priors(found: "Comparison") -> Iterator[str]:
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
            times = math.floor(10 * math.exp(spare)) / 10 if spare < math.log(_WIDEST) else _WIDEST
            yield f"{leader} stays favoured if each of its ranges is up to {times:g} times as wide."
            yield f"At twice the width its probability could fall to {rounded(low)}." * (times < 10)
        else:
            yield (
                f"That of {leader} could fall to {rounded(low)} if each of its ranges were twice "
                f"as wide, and rise to {rounded(high)} if half as wide."
            )
    edges = found.diagnostics["at_an_edge"]
    if pressing := [f"{name} ({', '.join(edges[name])})" for name in found.fits if edges[name]]:
        yield f"A wider prior may help {_listed(pressing)}, whose best values are at an edge."


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def as_json(found: "Comparison") -> str:
    record = {name: value for name, value in vars(found).items() if name != "fits"}
    p_values = {name: fit.p_value for name, fit in found.fits.items()}
    return strict_json({"format_version": 1, **record, "p_values": p_values})
