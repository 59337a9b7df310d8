"""From a photograph and its atlas to a `Fit`."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._atlas import calibration, tiles
from .._atlas.answer import Answer, Query, answer
from .._atlas.camera import EFFECTS, LENS
from .._atlas.estimator import Estimator
from .._atlas.training import NOTICEABLE
from .._observation.effects.base import min_max
from .._observation.effects.blur import Blur
from .._observation.effects.noise import Noise
from .._population.mean import population_mean
from .._problem import specimen
from .._problem.description import Absent
from .._problem.discrepancy import for_wrong_equations
from .._problem.failures import counted_singly, failures_at
from .._problem.posterior import REJECTION, Accuracy, Checks, Posterior, unlike
from .._problem.ranges import side_prior
from .._problem.transform import PriorTransform, is_own, reflect
from .._results.fit import Fit
from .._runtime.checkpoint import Checkpoint
from .._runtime.keys import Stream, generator
from .._runtime.progress import Progress
from .._runtime.words import listed
from .._solvers.status import Status, tally
from .._statistics.regression import compress, gains_from_knowing
from ..methods import Emulated
from ..models import Model
from ..models._random_field import RandomField
from .assembly import Subject, fit_of, polarity_note
from .photographs import Photograph
from .training import priors_of

_POLLED = 100  # of the nearest examples, on the polarity
_FEWEST_DRAWS = 400  # from each of several pictures


class PhotographPosterior(NamedTuple):
    """Of a photograph. The `draws` and the `best` are in the box of the `transform`."""

    transform: PriorTransform
    draws: np.ndarray
    best: np.ndarray
    query: Query
    answer: Answer
    tolerant: bool
    warnings: tuple[str, ...] = ()


class Answered(NamedTuple):
    """A fit, with what a comparison needs of it."""

    fit: Fit
    estimator: Estimator
    sampled: PhotographPosterior


def fit_photograph(photograph: Photograph, checkpoint: Checkpoint, progress: Progress) -> Answered:
    estimator = photograph.estimator(checkpoint, progress)
    sampled = posterior_of(photograph, estimator)
    posterior = _with_checks(photograph, estimator, sampled)
    subject = _subject(photograph, estimator, sampled, posterior)
    fit = fit_of(posterior, subject, photograph.settings())
    fit = dataclasses.replace(fit, model=None) if isinstance(subject.model, Absent) else fit
    return Answered(fit, estimator, sampled)


def posterior_of(photograph: Photograph, estimator: Estimator) -> PhotographPosterior:
    """Of several pictures, it is that of their population's mean."""
    method, rng = photograph.options.method, generator(photograph.options.key, Stream.ANSWER)
    assert isinstance(method, Emulated)
    transform, count = _unknowns(photograph, estimator), method.chains * method.steps

    def of_one(picture: Photograph, size: int) -> PhotographPosterior:
        found = answer(estimator, query := _query(picture, transform), size, rng)
        draws, best = (_in_the_box(x, picture, transform) for x in (found.draws, found.best))
        return PhotographPosterior(transform, draws, best, query, found, tolerant=False)

    if (number := len(photograph.pictures.fields)) == 1:
        found = of_one(photograph, count)
    else:
        size = max(_FEWEST_DRAWS, 1 + count // number)
        found = _pooled([of_one(photograph.of_part(i), size) for i in range(number)], rng)
        found = found._replace(query=_query(photograph, transform))
    draws = found.draws[:count].reshape(method.chains, method.steps, -1)
    rejected = found.answer.check.p_value < REJECTION
    if tolerant := bool(rejected if method.tolerant is None else method.tolerant):
        draws = for_wrong_equations(draws, 0.0, transform, rng)
    return found._replace(draws=draws, tolerant=tolerant)


def _query(photograph: Photograph, transform: PriorTransform) -> Query:
    return photograph.query(transform.priors.get("L", transform.priors.get(specimen.SIDE)))


def _pooled(each: list[PhotographPosterior], rng: np.random.Generator) -> PhotographPosterior:
    """The picture with the median p-value speaks for them in all but the draws."""
    number, own = len(each), np.array(each[0].transform.own)
    p_values = np.array([one.answer.check.p_value for one in each])
    typical = each[np.argsort(p_values)[number // 2]]
    draws, ratio = population_mean(np.stack([one.draws for one in each]), own, rng)
    warnings = [unlike(number, ratio)] * (ratio > 1)
    if 0 < len(odd := 1 + np.flatnonzero(p_values < REJECTION)) <= number // 2:
        warnings.append(f"The model cannot produce these of the {number} pictures: {listed(odd)}.")
    best = reflect(typical.best + own * (draws.mean(axis=0) - typical.draws.mean(axis=0)))
    return typical._replace(draws=draws, best=best, warnings=tuple(warnings))


def labels() -> list[str]:
    """Of a `PredictiveCheck`'s residuals."""
    return [*tiles.labels(), "size of the pattern, in the model's units"]


def _lens_names(photograph: Photograph) -> dict[str, str]:
    """As `Fit.nuisance` has them."""
    return {"blur": "observation.blur", "noise": f"observation.noise.{photograph.component}"}


def _unknowns(photograph: Photograph, estimator: Estimator) -> PriorTransform:
    """Of all that is unknown."""
    priors, given = priors_of(photograph.candidate), photograph.candidate.observation
    if photograph.side is None and priors.get("L") is None:
        sides = photograph.pictures.side * np.exp(estimator.scale_of(estimator.examples.inputs))
        priors["L" if "L" in priors else specimen.SIDE] = side_prior(sides)
    unknown = specimen.narrowed(photograph.spec.specimen, given)
    lens = {v: LENS.priors[k] for k, v in _lens_names(photograph).items() if not given._fixes(k)}
    return PriorTransform(priors | unknown | lens)


def _targets(photograph: Photograph) -> PriorTransform:
    lens = {name: LENS.priors[k] for k, name in _lens_names(photograph).items()}
    return PriorTransform(photograph.spec.transform.priors | lens)


def _in_the_box(rows: np.ndarray, photograph: Photograph, transform: PriorTransform) -> np.ndarray:
    """From an `Answer`'s."""
    targets = _targets(photograph)
    values = targets.named(targets.to_box(rows[..., :-1]))
    values["L"] = values[specimen.SIDE] = photograph.pictures.side * np.exp(rows[..., -1])
    return transform.coordinates(np.stack([values[name] for name in transform.names], -1)).clip(
        -1, 1
    )


def _gains(
    photograph: Photograph,
    estimator: Estimator,
    near: np.ndarray,
    transform: PriorTransform,
    draws: np.ndarray,
) -> dict[str, float]:
    """See `gains_from_knowing`. What has no draws is judged by the examples that are `near`."""
    given, x = photograph.candidate.observation, draws.reshape(-1, len(transform))
    examples = estimator.examples
    settings = zip(EFFECTS, examples.settings[..., near].astype(float).mT)
    fixed = list(filter(given._fixes, vars(given)))
    effects = {name: each for name, each in settings if each.any() and name not in fixed}
    inputs = compress(examples.inputs[near])
    features = (inputs - inputs.mean(axis=0)) / (inputs.std(axis=0) + 0.01)
    drawn = {
        name.split(".")[1]: column[:, None]
        for name, column in zip(transform.names, x.T)
        if not is_own(name) and name != specimen.LENGTH
    }
    gains = gains_from_knowing(effects, features, examples.parameters.T[near].astype(float))
    return gains | gains_from_knowing(drawn, x[:, :0], x[:, transform.own])


def _with_checks(
    photograph: Photograph, estimator: Estimator, sampled: PhotographPosterior
) -> Posterior:
    transform, draws, best, query, found, tolerant, warnings = sampled
    (nodes, finer), check = estimator.nodes.tolist(), found.check
    spec, coverages = photograph.spec, [x.coverage for x in calibration.checks(estimator.ranks)]
    failed = estimator.status[estimator.status > Status.FLAT]
    checks: Checks = {
        "held_out_coverage": float(np.mean(coverages)),
        "tolerant": tolerant,
        "calibration_gains": _gains(photograph, estimator, check.neighbours, transform, draws),
        "atlas": True,
    }
    checks |= found.waves(
        estimator, query, generator(photograph.options.key, Stream.WAVES)
    ).in_brief()
    return Posterior(
        draws=draws,
        best=best,
        predicted=None,
        p_value=check.p_value,
        counts=tally(np.r_[estimator.status, estimator.spent]),
        failures=failures_at(spec.transform.named(estimator.failed), counted_singly(failed)),
        residuals=dict(zip(labels(), check.residuals.tolist())),
        accuracy=Accuracy((nodes, nodes), (finer, finer), found.shift, 0.0),
        diagnostics=checks,
        warnings=[*warnings, *atlas_warnings(estimator, spec.model)],
    )


def _subject(
    photograph: Photograph, estimator: Estimator, sampled: PhotographPosterior, posterior: Posterior
) -> Subject:
    transform, _, _, query, found, *_ = sampled
    assert posterior.accuracy is not None
    notes, draws = list(photograph.assumptions()), transform.named(posterior.draws)
    turned = query.tiles.turned
    notes.insert(2, posterior.accuracy.in_words())
    for in_words, name in zip((Blur.in_words, Noise.in_words), _lens_names(photograph).values()):
        if name in draws:
            notes.append(in_words(*np.quantile(draws[name], [0.05, 0.95])))
    if photograph.spec.camera.invert is None:
        inverted = abs(turned - estimator.examples.turned[found.check.neighbours[:_POLLED]].mean())
        notes.append(polarity_note(photograph.component, inverted))
    data = np.stack([min_max(field[None]) for field in photograph.pictures.fields])
    predicted = found.imitations(estimator)[:, None]
    predicted = 1 - predicted if turned else predicted
    known = specimen.known(photograph.candidate.observation, photograph.side)
    return Subject(
        photograph.model, transform, photograph.scene, True, notes, data, predicted, known
    )


def atlas_warnings(estimator: Estimator, model: Model) -> Iterator[str]:
    # A turned view cannot tell an elongation from its inverse, and the networks blur the two modes.
    if isinstance(model, RandomField):
        return
    if failed := [check for check in calibration.checks(estimator.ranks) if check.failed]:
        yield (
            f"The atlas failed its held-out check: a 90% interval held {failed[0].coverage:.0%} of "
            f"unseen truths, and other levels were off by up to {failed[0].gap:.0%}. That was "
            "corrected for on average, so treat the intervals as rough, and try more simulations."
        )
    if estimator.largest_shift > NOTICEABLE:
        yield (
            f"A finer grid changed the atlas's patterns noticeably, and moved its estimates by "
            f"{estimator.largest_shift:.1f} sd. That was corrected for, but only roughly. Leave "
            "`simulations` out, so that the atlas may refine its grid, or lower `tolerance`."
        )
