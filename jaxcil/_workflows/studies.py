"""From a model and many specimens to a `Study`."""

import dataclasses
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._features.vector import Feature
from .._files.joining import coarsest
from .._files.listing import Listing, listing_of
from .._files.reading import measure, pixel_of
from .._files.squaring import SAME
from .._observation.options import Observation
from .._pictures.repeats import representatives
from .._population.design import Design
from .._population.estimate import Estimate
from .._population.hierarchy import fit_population, outliers
from .._problem.transform import PriorTransform
from .._results.atlas import Atlas
from .._results.effects import Effects
from .._results.study import THUMBNAIL, Study
from .._runtime.keys import Key, Stream, generator
from .._runtime.progress import Progress
from .._runtime.provenance import recorded
from .._solvers.stepper import Stepper
from ..methods import MCIL, SCIL, Emulated
from ..models import Model
from ..models._mistakes import check_model
from .candidates import Candidate, candidate_for
from .columns import Columns
from .photographs import Served
from .settings import Options, settings_of
from .specimens import Screen, Specimen
from .training import priors_of

_SAMPLING = 80  # pictures take as long as compiling the sampler does


@recorded
def study(
    model: Model | Atlas,
    data: Any,
    *,
    by: str | Sequence[str] | None = None,
    prior: Mapping[str, Any] | None = None,
    observation: Observation | None = None,
    method: str | Emulated | MCIL | SCIL = "emulated",
    features: Sequence[Feature] | None = None,
    solver: Stepper | None = None,
    tolerance: float | None = None,
    max_steps: int | None = None,
    key: Key = 0,
    checkpoint: str | os.PathLike | None = None,
    progress: bool = True,
) -> Study:
    """Fit each of many specimens, and find what differs between their groups.

    Args:
        data: a table with a `file` column, as a CSV or Excel file or a DataFrame; or a folder, a
            glob or a list. Columns that are named as `Observation`'s fields state those for each
            picture, and one named `camera` says which pictures share one.
        by: one column or several, of categories or numbers. The first category is the reference.

    The other arguments are those of `infer`.
    """
    options = Options.of(method, features, solver, tolerance, max_steps, key)
    base = candidate_for(model, prior, observation)
    if base.atlas is None:
        check_model(base.model)
    listing = listing_of(_one_by_one(data, base))
    columns = Columns.of(listing, by, base.observation)
    columns = _in_proportion(columns, listing, base.observation)
    candidates = [candidate_for(model, prior, each) for each in columns.observations]
    priors = [priors_of(candidate) for candidate in candidates]
    shared = {k: x for k, x in priors[0].items() if x and all(k in each for each in priors)}
    if not shared:
        raise ValueError(
            "A study needs a parameter to compare. Fit more than L, or give L a range."
        )
    Design.of(columns.by.dropna(), columns.cameras)  # which may refuse, before the long work
    served = Served.of(candidates[0]._replace(observation=columns.shared()), options)
    with Progress(progress) as reporter:
        served = served if served and served.is_possible else None
        screen = Screen(served, PriorTransform(shared), options, checkpoint, reporter)
        reporter.begin("Fitting the specimens", count := len(candidates))
        found = []
        for row, (candidate, source) in enumerate(zip(candidates, listing.sources)):
            found.append(screen.fit(candidate, source, row + 1, count - row))
            reporter.advance()
        reporter.begin("Comparing them", _SAMPLING + count / 4)
        return _assemble(_once_each(found, listing), listing, columns, screen, base, options)


def _one_by_one(data: Any, candidate: Candidate) -> Any:
    """An array holds a specimen for each of its patterns."""
    if isinstance(data, pd.DataFrame) or not (hasattr(data, "shape") or hasattr(data, "patterns")):
        return data
    found = measure(data, candidate.model, candidate.observation.components, constant=True)
    # One that is constant is read again, and is then found blank.
    return [found.only([i]) if np.ptp(x) else x[None] for i, x in enumerate(found.patterns)]


def _in_proportion(columns: Columns, listing: Listing, given: Observation) -> Columns:
    """A pixel_size that is stated for all is that of the largest pixels, if the files' differ."""
    if given.pixel_size is None:
        return columns
    seen = list(columns.observations)
    # Those that have no size of their own in the table.
    rows = [row for row, each in enumerate(seen) if each.pixel_size is given.pixel_size]
    largest, shares = coarsest([pixel_of(listing.sources[row]) for row in rows])
    for row, share in zip(rows, shares):
        seen[row] = dataclasses.replace(seen[row], pixel_size=given.pixel_size * share)
    note = f"pixel_size is that of the files' largest pixels, {largest}; the rest are in proportion"
    unlike = min(shares, default=1) < 1 - SAME
    return columns._replace(observations=seen, notes=[*columns.notes, *[note] * unlike])


def _once_each(found: list[Specimen], listing: Listing) -> list[Specimen]:
    rows = np.flatnonzero([bool(each.known_by and each.estimate) for each in found])
    prints, marked = [each for row in rows if (each := found[row].known_by)], list(found)
    for row, chosen in zip(rows, rows[representatives(prints)] if prints else ()):
        if row != chosen:
            reason = f"It shows the same specimen as {listing.table['file'][chosen]}."
            marked[row] = found[row]._replace(status="repeat", reason=reason, estimate=None)
    return marked


def _assemble(
    found: list[Specimen],
    listing: Listing,
    columns: Columns,
    screen: Screen,
    base: Candidate,
    options: Options,
) -> Study:
    transform, fitted = screen.transform, np.array([each.estimate is not None for each in found])
    rows = np.flatnonzero(fitted & columns.by.notna().all(axis=1).to_numpy())
    design = Design.of(columns.by.iloc[rows], [columns.cameras[row] for row in rows])
    odd, effects = np.zeros(len(found), bool), Effects.none()
    if len(rows) > 1:
        estimates = Estimate._make(map(np.stack, zip(*(found[row].estimate or () for row in rows))))
        nuisance = np.stack([found[row].nuisance for row in rows])
        nuisance = nuisance[:, np.isfinite(nuisance).all(axis=0)] * 3**0.5
        method = options.method if isinstance(options.method, Emulated) else Emulated()
        shape, rng = (method.chains, method.steps), generator(options.key, Stream.STUDY)
        population = fit_population(estimates, nuisance, design, shape, rng)
        odd[rows], effects = outliers(estimates, design), Effects.of(population, design, transform)

    table = _table(found, odd, listing.table.assign(**columns.by), transform)
    asked = settings_of(base.model, transform, (), base.observation, None, options, [])
    of_all: Any = {k: x for k, x in asked.items() if k in ("observation", "inputs")}
    return Study(
        specimens=table,
        effects=effects.effects,
        population=effects.population,
        samples=effects.samples,
        findings=effects.findings,
        warnings=[*screen.warnings, *_warnings(table, columns, design, rows), *effects.warnings],
        assumptions=[*_assumptions(columns), *listing.notes, *screen.assumptions],
        prior=dict(transform.priors),
        settings=(screen.settings or asked) | of_all,
        _by={
            str(name): list(x.cat.categories) if x.dtype == "category" else None
            for name, x in columns.by.rename(columns=_renamed(table, columns.by)).items()
        },
        _thumbnails=np.stack(
            [
                np.zeros((THUMBNAIL,) * 2, "u1") if x.thumbnail is None else x.thumbnail
                for x in found
            ]
        ),
    )


def _table(
    found: list[Specimen], odd: np.ndarray, given: pd.DataFrame, transform: PriorTransform
) -> pd.DataFrame:
    usual = ["p_value", *(name + end for name in transform.names for end in ("", "_low", "_high"))]
    figures = pd.DataFrame([dict.fromkeys(usual, np.nan) | each.figures for each in found])
    ours = pd.concat([pd.DataFrame({"status": [each.status for each in found]}), figures], axis=1)
    ours = ours.assign(outlier=odd, reason=[each.reason for each in found])
    words = {
        k: x.astype(object).fillna("").astype(str)
        for k, x in given.items()
        if x.dtype == "category"
    }
    given = given.assign(**words).rename(columns={k: f"{k} (given)" for k in ours})
    return pd.concat([given[["file"]], given.drop(columns="file"), ours], axis=1)


def _renamed(table: pd.DataFrame, by: pd.DataFrame) -> dict[str, str]:
    return {name: f"{name} (given)" for name in by if f"{name} (given)" in table}


def _warnings(
    table: pd.DataFrame, columns: Columns, design: Design, rows: np.ndarray
) -> Iterator[str]:
    for name, column in columns.by.items():
        if gaps := int(column.isna().sum()):
            yield f"{name} is missing for {gaps} of the specimens, which count in no effect."
        categories = column.cat.categories if column.dtype == "category" else []
        if lost := [each for each in categories if not (column.iloc[rows] == each).any()]:
            yield f"No specimen could be fitted where {name} is {', '.join(lost[:10])}."
    if design.terms:
        yield from design.warnings()
        if lacking := int(table["status"].isin(["blank", "rejected"]).sum()):
            yield (
                f"The effects are those among the specimens that the model fits. {lacking} are "
                "blank or rejected, which may be the larger change."
            )


def _assumptions(columns: Columns) -> Iterator[str]:
    cameras = len(set(columns.cameras))
    yield (
        "the pictures share one unknown camera, whose error cancels between groups and does not "
        "average out; if there were several, name them in a column `camera`"
        if cameras == 1
        else f"each of the {cameras} cameras has an unknown error of its own"
    )
    if not columns.by.empty and all(each.age is None for each in columns.observations):
        yield "the groups are of like age, in the model's time"
    if unknown := sum(not each._has_a_scale for each in columns.observations):
        yield f"no scale is stated for {unknown} of them; `pixel_size` is the most useful to state"
    yield from columns.notes
