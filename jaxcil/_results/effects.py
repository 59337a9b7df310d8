"""A population's draws in the parameters' own terms: as tables, and in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from .._population.design import Design, Term
from .._population.hierarchy import Population
from .._problem.transform import PriorTransform
from .._statistics.convergence import rhat_and_ess
from .._statistics.coverage import ENDS
from .._statistics.regression import second_moment, squared_distances
from .combinations import product
from .warnings import LARGEST_RHAT

_SURE = 0.95  # the probability of a change, or of its sign, from which it is reported
_HUGE = 1e12  # a ratio
_MANY = 20  # effects
_COLUMNS = ["term", "parameter", "ratio", "low", "high", "p_increase"]


class Effects(NamedTuple):
    """See `Study`."""

    effects: pd.DataFrame
    population: pd.DataFrame
    samples: xr.Dataset
    findings: list[str]
    warnings: list[str]

    @classmethod
    def none(cls) -> "Effects":
        return cls(pd.DataFrame(columns=_COLUMNS), pd.DataFrame(), xr.Dataset(), [], [])

    @classmethod
    def of(cls, found: Population, design: Design, transform: PriorTransform) -> "Effects":
        terms, x = design.terms, (found.mean * transform.sd).clip(-1, 1)
        steps = np.array([term.step for term in terms])[:, None]
        means, slopes = (
            transform.values(x),
            (transform.values(x + 1e-6) - transform.values(x)) / 1e-6,
        )
        positive = transform.values(-np.ones(len(transform))) >= 0
        after = transform.values(x[:, :, None] + found.effects * transform.sd)
        with np.errstate(all="ignore"):  # a value that may be negative has no ratio
            logs = np.log(np.maximum(after / means[:, :, None], 1e-9)) / steps
        each = "chain", "draw", "parameter"
        samples = xr.Dataset(
            {
                "mean": (each, means),
                "scatter": (each, found.scatter * transform.sd * slopes / np.abs(means)),
                "log_ratio": ((*each[:2], "term", each[2]), np.where(positive, logs, np.nan)),
                "difference": ((*each[:2], "term", each[2]), (after - means[:, :, None]) / steps),
            },
            dict(zip(each, [*map(np.arange, x.shape[:2]), list(transform.names)])),
        ).assign_coords(term=np.array([term.name for term in terms], str))
        if not terms:
            samples = samples.drop_dims("term")
        table = _table(samples, positive.all()) if terms else cls.none().effects
        # In logarithms, if it can be: what 1 in the standardised coordinate is.
        units = (transform.sd * slopes / np.where(positive, means, 1)).mean(axis=(0, 1))
        exponents, sizes = found.combinations / units[:, None], found.effects @ found.combinations
        findings = [
            _finding(term, samples.isel(term=i), found.seen[:, :, i], sizes[:, :, i], exponents)
            for i, term in enumerate(terms)
        ]
        population = pd.concat([ends_of(samples[k], k) for k in ("mean", "scatter")], axis=1)
        population.columns = ["mean", "low", "high", "scatter", "scatter_low", "scatter_high"]
        return cls(
            table, population.reset_index(), samples, findings, list(_warnings(found, table))
        )


def ends_of(draws: xr.DataArray, name: str = "") -> pd.DataFrame:
    """The median and the ends of the 90% interval, as three columns."""
    ends = draws.quantile(ENDS, ("chain", "draw"), skipna=False)
    return pd.DataFrame({name + end: x.to_series() for end, x in zip(("", "_low", "_high"), ends)})


def _table(samples: xr.Dataset, positive: bool) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        table = np.exp(ends_of(samples["log_ratio"])).set_axis(_COLUMNS[2:5], axis=1)
    table["p_increase"] = (samples["difference"] > 0).mean(("chain", "draw")).to_series()
    if not positive:
        table = pd.concat([table, ends_of(samples["difference"], "difference")], axis=1)
    return table.reset_index()


def _finding(
    term: Term, own: xr.Dataset, seen: np.ndarray, sizes: np.ndarray, exponents: np.ndarray
) -> str:
    """`seen` and `sizes` are draws of the changes in the combinations with these `exponents`.

    Only the second have the shared error, which can misjudge a change but cannot make one.
    """
    about = f"against {term.reference}" if term.reference else f"over its range of {term.span:.3g}"
    seen, sizes = (np.concatenate(x) * term.span / term.step for x in (seen, sizes))
    if not seen.size:
        return f"{term.name}, {about}: the pictures tell too little of any parameter."
    centre = seen.mean(axis=0)
    spread = second_moment(seen - centre)
    distances = squared_distances(np.vstack([centre, seen - centre]), spread)
    changed = np.mean(distances[1:] < distances[0]) > _SURE
    rising = (own["difference"] > 0).mean(("chain", "draw")).to_series()
    ratios = np.exp(term.span * ends_of(own["log_ratio"]))
    each = [
        f"{name} is {'higher' if chance > 0.5 else 'lower'}{_factor(ratios.loc[name].values)}"
        for name, chance in rising.items()
        if max(chance, 1 - chance) > _SURE
    ]
    if each:
        said = " and ".join(each) + (". The evidence is weak" * (not changed))
    elif not changed:
        hidden = ", but the pictures would not show every combination of changes"
        said = "no change is shown" + hidden * (len(centre) < len(rising))
    else:
        weights = np.linalg.solve(spread, centre)
        weights /= max(exponents @ weights, key=abs)
        formula = product(rising.index.tolist(), np.round(exponents @ weights, 2))
        size = _factor(np.exp(np.quantile(sizes @ weights, ENDS))) * int(
            ratios.notna().all(axis=None)
        )
        said = (
            "the data show a change, but cannot say in which parameter. The combination "
            f"{formula} is {'higher' if centre @ weights > 0 else 'lower'}{size}"
        )
    return f"{term.name}, {about}: {said}."


def _factor(ends: np.ndarray) -> str:
    return (
        "" if np.isnan(ends).any() else ", by a factor of {:.3g} ({:.3g} to {:.3g})".format(*ends)
    )


def _warnings(found: Population, table: pd.DataFrame) -> Iterator[str]:
    for term in table["term"][(table["low"] < 1 / _HUGE) | (table["high"] > _HUGE)].unique():
        yield f"One unit of {term} is far beyond its range. Use a smaller unit to read its ratio."
    sampled = np.concatenate([found.seen.reshape(*found.seen.shape[:2], -1), found.scatter], axis=2)
    if not (rhat := rhat_and_ess(sampled)[0].max()) < LARGEST_RHAT:
        yield f"The chains have not mixed (R-hat {rhat:.2f}), so the effects are only rough."
    if (count := found.effects[0, 0].size) >= _MANY:
        yield f"Of {count} intervals, about {count // 10} will leave out 1 by chance alone."
