"""A fit in words and as JSON."""

import json
import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._problem.description import plain
from .._problem.transform import UNIDENTIFIED
from .._solvers.status import describe
from .._statistics.coverage import ENDS
from .fields import FitFields
from .grading import Grade, doubts, grade
from .knowledge import most_useful_fact, of_linear_theory, unidentified
from .specimen import if_it_spans, sentences

if TYPE_CHECKING:
    import pandas as pd


_FREE_SHOWN = 3


def as_text(fit: FitFields) -> str:
    count = len(fit.data)
    lines = [
        f"{fit.settings['model']['class']} fitted to {count} pattern{'s' * (count > 1)} "
        f"({str(fit.settings['method']['class']).lower()} method)",
        "",
        *estimates(fit),
        *paragraph(f"{verdict(fit)}."),
        f"{fit.simulations:,} simulations{' in its atlas' * fit.diagnostics.get('atlas', False)}: "
        f"{describe(fit.diagnostics['simulations'])}.",
    ]
    if "surrogate_error" in fit.diagnostics:
        lines += textwrap.wrap(
            "This posterior is an approximation, from a Gaussian process of the cost at "
            "{surrogate_points} points. Its errors on held-out evaluations were "
            "{surrogate_error:.1f} times what it expected; cost noise {cost_noise:.1f}.".format(
                **fit.diagnostics
            ),
            96,
        )
    elif "cost_noise" in fit.diagnostics:
        lines.append(
            "Acceptance rate {acceptance_rate:.0%}; cost noise {cost_noise:.1f}; {refresh:.0%} of "
            "the simulations renewed at each step.".format(**fit.diagnostics)
        )
    lines += of_the_specimen(fit) + paragraph(*most_useful_fact(fit))
    lines += bullets("Assumed:", fit.assumptions) + bullets("Warnings:", fit.warnings)
    return "\n".join(lines)


def estimates(fit: FitFields) -> list[str]:
    """The lines of a table, with a row for each fitted parameter; combinations may lead."""
    rows = [("", "median", "sd", "90% interval", "R-hat", "ESS")]
    for name, (low, high) in fit.interval().items():
        sd = float(fit.samples[name].std())
        median = float(np.median(fit.samples[name]))
        estimate, error, low_end, high_end = _to_the_error((median, sd, low, high), sd)
        rhat, ess = fit.diagnostics["rhat"][name], fit.diagnostics["ess"][name]
        rows.append(
            (name, estimate, error, f"{low_end} to {high_end}", f"{rhat:.2f}", f"{ess:.0f}")
        )
    # An atlas's draws are independent, so it has no chains to judge.
    shown = slice(-2 if fit.diagnostics.get("atlas") else None)
    return _combinations(fit) + aligned([row[shown] for row in rows])


def _combinations(fit: FitFields) -> list[str]:
    """The lines that lead if a parameter is not identified, unless the rest say it all."""
    if not (loose := unidentified(fit)) or len(fit.samples) == 1:
        return []
    narrowed = [each for each in fit._combinations if each.narrowing <= UNIDENTIFIED]
    if not any(np.count_nonzero(each.exponents) > 1 for each in narrowed):
        return []
    rows = [("median", "90% interval", "of the prior's width", "combination")]
    for formula, *ends, narrowing, _ in narrowed:
        median, low, high = _to_the_error(ends, min(ends[1], (ends[2] - ends[1]) / 3))
        rows.append((median, f"{low} to {high}", f"{100 * narrowing:.2g}%", formula))
    free = [each.formula for each in fit._combinations[len(narrowed) :]]
    said = ", ".join(free) if len(free) <= _FREE_SHOWN else f"{len(free)} other directions"
    return [
        *paragraph(f"The data say little of {', '.join(loose)} alone, but they narrow:")[1:],
        "",
        *aligned(rows, left=(3,)),
        *paragraph(*[f"They leave free: {said}."] * bool(free)),
        "",
    ]


def aligned(rows: Sequence[Sequence[str]], left: Sequence[int] = ()) -> list[str]:
    """The lines of a table, whose columns are set to the right unless they are among `left`."""
    widths = [max(map(len, column)) for column in zip(*rows)]
    forms = [f"{'<' if i in left else '>'}{width}" for i, width in enumerate(widths)]
    return ["  ".join(map(format, row, forms)).rstrip() for row in rows]


def _to_the_error(values: Any, sd: float) -> list[str]:
    """With enough digits to show the error bar, and a shared exponent if they are far from 1."""
    decade = math.floor(math.log10(max(map(abs, values)) or 1))
    decade = 0 if -5 <= decade <= 5 else decade
    digits = max(0, 1 + decade - math.floor(math.log10(sd))) if sd > 0 else 6
    return [f"{v / 10.0**decade:.{digits}f}" + f"e{decade}" * (decade != 0) for v in values]


def paragraph(*sentences: str) -> list[str]:
    return ["", textwrap.fill(" ".join(sentences), 96, break_on_hyphens=False)] if sentences else []


def bullets(heading: str, items: Sequence[str]) -> list[str]:
    filled = [textwrap.fill(i, 96, initial_indent="- ", subsequent_indent="  ") for i in items]
    return ["", heading, *filled] if items else []


def verdict(fit: FitFields, *, reasons: bool = True) -> str:
    found = f"p = {fit.p_value:.2g}: {grade(fit).value}"
    listed = doubts(fit) if reasons and grade(fit) == Grade.DOUBTFUL else []
    return found + f", since {' and '.join(listed)}" * bool(listed)


def of_the_specimen(fit: FitFields) -> list[str]:
    """The lines on its side, age, disorder and waves, and on what holds if the side is `L`."""
    lines = paragraph(*sentences(fit), *of_linear_theory(fit))
    if (draws := if_it_spans(fit)) is not None:
        side = fit.settings["model"]["L"]
        each = [
            "{} would be {} ({} to {})".format(name, *_to_the_error(np.quantile(x, ENDS), x.std()))
            for name, x in draws.items()
        ]
        then = ", and ".join(each) or "the model could hardly have made it"
        lines += paragraph(f"If the picture spans the model's L (side={side:g}), {then}.")
    return lines


def as_json(fit: FitFields) -> str:
    parameters = {
        name: {
            "map": fit.map[name],
            "median": np.median(draws),
            "mean": draws.mean(),
            "sd": draws.std(),
            "interval_90": fit.interval()[name],
        }
        for name, draws in fit.samples.items()
    }
    fields = (
        "p_value",
        "simulations",
        "warnings",
        "assumptions",
        "residuals",
        "diagnostics",
        "prior",
        "settings",
    )
    combinations = [each._asdict() for each in fit._combinations]
    record = {"format_version": 1, "parameters": parameters, "combinations": combinations}
    return strict_json(record | {name: getattr(fit, name) for name in fields})


def as_table(fit: FitFields) -> "pd.DataFrame":
    """A row for each estimate."""
    import pandas as pd

    kinds = {"parameter": fit.samples, "nuisance": fit.nuisance}
    rows = [
        (kind, k, *np.quantile(x, ENDS), None) for kind in kinds for k, x in kinds[kind].items()
    ]
    rows += [("combination", *each[:-1]) for each in fit._combinations]
    theory = [(k, x) for k, x in fit.diagnostics.items() if k in ("wavelength", "growth_rate")]
    rows += [("linear theory", name, *plain(ends), None) for name, ends in theory]
    return pd.DataFrame(rows, columns=["kind", "name", "median", "low", "high", "narrowing"])


def strict_json(record: Mapping[str, object]) -> str:
    """JSON has no NaN or infinity, and a stuck chain's R-hat can be either."""
    strict = json.loads(json.dumps(plain(record)), parse_constant=lambda _: None)
    return json.dumps(strict, indent=2)


def worst_features(residuals: dict[str, float], count: int) -> list[tuple[str, float]]:
    return sorted(residuals.items(), key=lambda item: -np.abs(item[1]))[:count]
