"""Fitting the specimens of a study, one at a time. One that cannot be fitted says why."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._atlas.estimator import Estimator
from .._files.measurement import Blank, Measurement
from .._files.reading import measure
from .._files.sources import name_of
from .._observation.assumptions import is_photograph
from .._pictures.pixels import resized
from .._pictures.repeats import Print
from .._population.estimate import Estimate
from .._problem import specimen
from .._problem.failures import NoPatterns
from .._problem.posterior import REJECTION
from .._problem.transform import PriorTransform, at_an_edge
from .._results.grading import UNUSUAL
from .._results.records import Settings
from .._results.study import THUMBNAIL
from .._results.summary import worst_features
from .._runtime.checkpoint import opened
from .._runtime.progress import Progress
from .._statistics.coverage import ENDS
from .answering import atlas_warnings, labels, posterior_of
from .candidates import Candidate
from .fitting import carry_out
from .photographs import Finder, Photograph, Served
from .planning import plan, problems_of
from .settings import Options

# What groups may differ in unawares, and so share less of their error. In the box.
_NUISANCE = (specimen.AGE, specimen.DISORDER, "observation.blur", "observation.noise")
_UNCOVERED = (
    "An atlas needs two wavelengths each way, with four pixels to each, and little stated blur or "
    "noise. `infer` can fit it alone."
)


class Specimen(NamedTuple):
    """What a study keeps of one. See `Study` for its `status`.

    Attributes:
        figures: for its row.
        nuisance: the mean of each of `_NUISANCE`, or NaN.
        known_by: None unless it is a picture.
    """

    status: str
    reason: str = ""
    thumbnail: np.ndarray | None = None
    known_by: Print | None = None
    figures: dict[str, float] = {}
    estimate: Estimate | None = None
    nuisance: np.ndarray = np.full(len(_NUISANCE), np.nan)


class Screen:
    """Fits specimens, and gathers what holds for them all.

    Attributes:
        transform: of the parameters that are compared.
        settings, assumptions: of the first that was fitted.
    """

    def __init__(
        self,
        served: Served | None,
        transform: PriorTransform,
        options: Options,
        checkpoint: str | os.PathLike | None,
        progress: Progress,
    ):
        self.transform, self.assumptions, self.warnings = transform, list[str](), list[str]()
        self.settings: Settings | None = None
        self._served, self._options = served, options
        self._checkpoint, self._progress = checkpoint, progress
        self._estimator: Estimator | None = None

    def fit(self, candidate: Candidate, source: Any, number: int, left: int) -> Specimen:
        """Only a fault of the specimen's own becomes its status. Any other is raised."""
        model, given, data = candidate.model, candidate.observation, None
        try:
            if isinstance(source, Path) and not source.is_file():
                return Specimen("unreadable", "There is no such file.")
            data = measure(source, model, given.components)
            scene = Finder(data).scene(given)
        except (ValueError, OSError) as error:
            status = "unreadable" if data is None else "unusable"
            shown = None if data is None else _thumbnail(data.patterns[0, 0])
            name = name_of(source) if data is None else data.name
            reason = str(error).removeprefix(f"{name}: ")
            reason = reason[:1].upper() + reason[1:]
            return Specimen("blank" if isinstance(error, Blank) else status, reason, shown)

        folder = self._checkpoint and Path(self._checkpoint) / f"specimen-{number}"
        if self._served and data.is_flat and is_photograph(model, scene, given):
            photograph = self._served.photograph(candidate, self._options, scene)
            found = self._by_atlas(photograph, folder, left)
        else:
            found = self._by_rounds(candidate, data, folder)
        known_by = scene.prints()[0] if data.is_flat and self._served else None
        return found._replace(thumbnail=_thumbnail(scene.whole[0, 0]), known_by=known_by)

    def _by_atlas(self, photograph: Photograph, folder: Any, left: int) -> Specimen:
        if not photograph.is_covered:
            return Specimen("unusable", _UNCOVERED)
        if self._estimator is None:
            with opened(folder, photograph.identity) as store:
                self._estimator = photograph.estimator(store, self._progress)
            self._progress.begin("Fitting the specimens", left)
            self.warnings += atlas_warnings(self._estimator, photograph.model)
            self.assumptions += photograph.assumptions(of_any=True)
            self.settings = photograph.settings()
        transform, draws, _, _, found, _, warnings = posterior_of(photograph, self._estimator)
        x, (p_value, residuals, _) = draws.reshape(-1, len(transform)), found.check
        means = {
            name.removesuffix(f".{photograph.component}"): m
            for name, m in zip(transform.names, x.mean(0))
        }
        said = [*photograph.scene.warnings, *warnings]
        return self._judged(
            transform.named(x), p_value, dict(zip(labels(), residuals)), said
        )._replace(nuisance=np.array([means.get(name, np.nan) for name in _NUISANCE]))

    def _by_rounds(self, candidate: Candidate, data: Measurement, folder: Any) -> Specimen:
        try:
            run = plan(candidate, problems_of(candidate, data, self._options), self._options)
        except ValueError as error:
            return Specimen("unusable", str(error))
        try:
            with opened(folder, run.identity) as store:
                fit = carry_out(run, store, Progress(False))
        except NoPatterns as error:
            return Specimen("rejected", str(error))
        if self.settings is None:
            self.settings = fit.settings
            self.assumptions += [f"of the first specimen, {each}" for each in fit.assumptions]
        draws = {name: x.ravel() for name, x in fit.samples.items()}
        said = fit.warnings[fit.p_value < REJECTION :]
        return self._judged(draws, fit.p_value, fit.residuals, said)

    def _judged(
        self, draws: dict[str, np.ndarray], p: float, residuals: dict[str, float], said: list[str]
    ) -> Specimen:
        x = self.transform.coordinates(
            np.stack([draws[name] for name in self.transform.names], axis=1)
        )
        figures = {"p_value": p}
        for name, each in specimen.as_reported(draws).items():
            if name in (*self.transform.names, "L", "disorder"):
                figures |= zip([name, f"{name}_low", f"{name}_high"], np.quantile(each, ENDS))
        status = "rejected" if p < REJECTION else "doubtful" if p < UNUSUAL else "ok"
        reasons = dict.fromkeys([*_reasons(status, residuals, x, self.transform), *said])
        estimate = None if status == "rejected" else Estimate.of(x, self.transform)
        return Specimen(status, " ".join(reasons), figures=figures, estimate=estimate)


def _reasons(
    status: str, residuals: dict[str, float], x: np.ndarray, transform: PriorTransform
) -> Iterator[str]:
    if status != "ok":
        (label, size), *_ = worst_features(residuals, 1)
        how = "The model cannot produce it" if status == "rejected" else "Few patterns are as odd"
        yield f"{how}: {label} is {abs(size):.0f} sd {'higher' if size > 0 else 'lower'}."
    for name, *each in zip(transform.names, x.T, transform.sd):
        if at_an_edge(*each):
            yield f"{name} presses on the edge of its prior."


def _thumbnail(field: np.ndarray) -> np.ndarray:
    """Of its middle square, or of a line as stripes."""
    field = np.atleast_2d(field)
    side = max(min(field.shape), field.shape[1] * (len(field) == 1))
    square = field[*(slice(max(0, n - side) // 2, (n + side) // 2) for n in field.shape)]
    low, high = np.nanmin(field), np.nanmax(field)
    small = resized(np.nan_to_num((square - low) / (high - low)), (THUMBNAIL, THUMBNAIL))
    return np.round(255 * small.clip(0, 1)).astype(np.uint8)
