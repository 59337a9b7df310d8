"""From a photograph and its atlas to a `Fit`."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._atlas import calibration, tiles
from .._atlas.answer import Answer, Question, answer
from .._atlas.camera import EFFECTS, LENS
from .._atlas.learnt import Learnt
from .._atlas.training import NOTICEABLE
from .._observation.effects.base import min_max
from .._observation.effects.blur import Blur
from .._observation.effects.noise import Noise
from .._population.mean import population_mean
from .._problem import specimen
from .._problem.allowances import for_wrong_equations
from .._problem.box import Space, is_own, reflect
from .._problem.description import Absent
from .._problem.failures import counted_singly, failures_at
from .._problem.findings import REJECTION, Accuracy, Checks, Findings, unlike
from .._problem.ranges import side_prior
from .._results.fit import Fit
from .._runtime.checkpoint import Checkpoint
from .._runtime.keys import generator
from .._runtime.progress import Progress
from .._runtime.words import listed
from .._solvers.status import Status, tally
from .._statistics.regression import compress, gains_from_knowing
from ..methods import Emulated
from .assembly import Subject, fit_of, polarity_note
from .photographs import Photograph
from .training import priors_of

_POLLED = 100  # of the nearest examples, on the polarity
_FEWEST_DRAWS = 400  # from each of several pictures


class Answered(NamedTuple):
    """A fit, with what a comparison needs of it. The `draws` are in the box of the `space`."""

    fit: Fit
    draws: np.ndarray
    space: Space
    learnt: Learnt
    question: Question
    answer: Answer


class Posterior(NamedTuple):
    """Of a photograph. The `draws` and the `best` are in the box of the `space`."""

    space: Space
    draws: np.ndarray
    best: np.ndarray
    question: Question
    answer: Answer
    tolerant: bool
    warnings: tuple[str, ...] = ()


def fit_photograph(photograph: Photograph, checkpoint: Checkpoint, progress: Progress) -> Answered:
    learnt = photograph.learnt(checkpoint, progress)
    posterior = posterior_of(photograph, learnt)
    space, draws, _, question, found, *_ = posterior
    findings = _findings(photograph, learnt, posterior)
    subject = _subject(photograph, learnt, question, found, space, findings)
    fit = fit_of(findings, subject, photograph.settings())
    fit = dataclasses.replace(fit, model=None) if isinstance(subject.model, Absent) else fit
    return Answered(fit, draws, space, learnt, question, found)


def posterior_of(photograph: Photograph, learnt: Learnt) -> Posterior:
    """Of several pictures, it is that of their population's mean."""
    method, rng = photograph.options.method, generator(photograph.options.key, 14)
    assert isinstance(method, Emulated)
    space, count = _space(photograph, learnt), method.chains * method.steps
    answered = _of_one if len(photograph.pictures.fields) == 1 else _of_several
    found = answered(photograph, learnt, space, count, rng)
    draws = found.draws[:count].reshape(method.chains, method.steps, -1)
    rejected = found.answer.likeness.p_value < REJECTION
    if tolerant := bool(rejected if method.tolerant is None else method.tolerant):
        draws = for_wrong_equations(draws, 0.0, space, rng)
    return found._replace(draws=draws, tolerant=tolerant)


def _question(photograph: Photograph, space: Space) -> Question:
    return photograph.question(space.priors.get("L", space.priors.get(specimen.SIDE)))


def _of_one(
    photograph: Photograph, learnt: Learnt, space: Space, count: int, rng: np.random.Generator
) -> Posterior:
    found = answer(learnt, question := _question(photograph, space), count, rng)
    draws, best = (_in_the_box(x, photograph, space) for x in (found.draws, found.best))
    return Posterior(space, draws, best, question, found, tolerant=False)


def _of_several(
    photograph: Photograph, learnt: Learnt, space: Space, count: int, rng: np.random.Generator
) -> Posterior:
    """The picture with the median p-value speaks for them in all but the draws."""
    number, own = len(photograph.pictures.fields), np.array(space.own)
    each = [
        _of_one(photograph.of_part(i), learnt, space, max(_FEWEST_DRAWS, 1 + count // number), rng)
        for i in range(number)
    ]
    p_values = np.array([one.answer.likeness.p_value for one in each])
    typical = each[np.argsort(p_values)[number // 2]]
    draws, ratio = population_mean(np.stack([one.draws for one in each]), own, rng)
    warnings = [unlike(number, ratio)] * (ratio > 1)
    if 0 < len(odd := 1 + np.flatnonzero(p_values < REJECTION)) <= number // 2:
        warnings.append(f"The model cannot produce these of the {number} pictures: {listed(odd)}.")
    return typical._replace(
        draws=draws,
        best=reflect(typical.best + own * (draws.mean(axis=0) - typical.draws.mean(axis=0))),
        question=_question(photograph, space),
        warnings=tuple(warnings),
    )


def labels() -> list[str]:
    """Of a `Likeness`'s residuals."""
    return [*tiles.labels(), "size of the pattern, in the model's units"]


def _lens_names(photograph: Photograph) -> dict[str, str]:
    """As `Fit.nuisance` has them."""
    return {"blur": "observation.blur", "noise": f"observation.noise.{photograph.component}"}


def _space(photograph: Photograph, learnt: Learnt) -> Space:
    """Of all that is unknown."""
    priors, given = priors_of(photograph.candidate), photograph.candidate.observation
    if photograph.side is None and priors.get("L") is None:
        sides = photograph.pictures.side * np.exp(learnt.scale_of(learnt.examples.inputs))
        priors["L" if "L" in priors else specimen.SIDE] = side_prior(sides)
    unknown = specimen.narrowed(photograph.brief.specimen, given)
    lens = {v: LENS.priors[k] for k, v in _lens_names(photograph).items() if not given._fixes(k)}
    return Space(priors | unknown | lens)


def _targets(photograph: Photograph) -> Space:
    lens = {name: LENS.priors[k] for k, name in _lens_names(photograph).items()}
    return Space(photograph.brief.space.priors | lens)


def _in_the_box(rows: np.ndarray, photograph: Photograph, space: Space) -> np.ndarray:
    """From an `Answer`'s."""
    targets = _targets(photograph)
    values = targets.named(targets.to_box(rows[..., :-1]))
    values["L"] = values[specimen.SIDE] = photograph.pictures.side * np.exp(rows[..., -1])
    return space.coordinates(np.stack([values[name] for name in space.names], -1)).clip(-1, 1)


def _gains(
    photograph: Photograph, learnt: Learnt, near: np.ndarray, space: Space, draws: np.ndarray
) -> dict[str, float]:
    """See `gains_from_knowing`. What has no draws is judged by the examples that are `near`."""
    given, x = photograph.candidate.observation, draws.reshape(-1, len(space))
    examples = learnt.examples
    settings = zip(EFFECTS, examples.settings[..., near].astype(float).mT)
    fixed = list(filter(given._fixes, vars(given)))
    effects = {name: each for name, each in settings if each.any() and name not in fixed}
    inputs = compress(examples.inputs[near])
    features = (inputs - inputs.mean(axis=0)) / (inputs.std(axis=0) + 0.01)
    drawn = {
        name.split(".")[1]: column[:, None]
        for name, column in zip(space.names, x.T)
        if not is_own(name) and name != specimen.LENGTH
    }
    gains = gains_from_knowing(effects, features, examples.parameters.T[near].astype(float))
    return gains | gains_from_knowing(drawn, x[:, :0], x[:, space.own])


def _findings(photograph: Photograph, learnt: Learnt, posterior: Posterior) -> Findings:
    space, draws, best, question, found, tolerant, warnings = posterior
    (nodes, finer), likeness = learnt.nodes.tolist(), found.likeness
    brief, coverages = photograph.brief, [x.coverage for x in calibration.checks(learnt.ranks)]
    failed = learnt.status[learnt.status > Status.FLAT]
    checks: Checks = {
        "held_out_coverage": float(np.mean(coverages)),
        "tolerant": tolerant,
        "calibration_gains": _gains(photograph, learnt, likeness.neighbours, space, draws),
        "atlas": True,
    }
    checks |= found.waves(learnt, question, generator(photograph.options.key, 20)).in_brief()
    return Findings(
        draws=draws,
        best=best,
        predicted=None,
        p_value=likeness.p_value,
        counts=tally(np.r_[learnt.status, learnt.spent]),
        failures=failures_at(brief.space.named(learnt.failed), counted_singly(failed)),
        residuals=dict(zip(labels(), likeness.residuals.tolist())),
        accuracy=Accuracy((nodes, nodes), (finer, finer), found.shift, 0.0),
        diagnostics=checks,
        warnings=[*warnings, *atlas_warnings(learnt)],
    )


def _subject(
    photograph: Photograph,
    learnt: Learnt,
    question: Question,
    found: Answer,
    space: Space,
    findings: Findings,
) -> Subject:
    assert findings.accuracy is not None
    notes, draws = list(photograph.assumptions()), space.named(findings.draws)
    turned = question.tiles.turned
    notes.insert(2, findings.accuracy.in_words())
    for in_words, name in zip((Blur.in_words, Noise.in_words), _lens_names(photograph).values()):
        if name in draws:
            notes.append(in_words(*np.quantile(draws[name], [0.05, 0.95])))
    if photograph.brief.camera.invert is None:
        inverted = abs(turned - learnt.examples.turned[found.likeness.neighbours[:_POLLED]].mean())
        notes.append(polarity_note(photograph.component, inverted))
    data = np.stack([min_max(field[None]) for field in photograph.pictures.fields])
    predicted = found.imitations(learnt)[:, None]
    predicted = 1 - predicted if turned else predicted
    known = specimen.known(photograph.candidate.observation, photograph.side)
    return Subject(photograph.model, space, photograph.scene, True, notes, data, predicted, known)


def atlas_warnings(learnt: Learnt) -> Iterator[str]:
    if failed := [check for check in calibration.checks(learnt.ranks) if check.failed]:
        yield (
            f"The atlas failed its held-out check: a 90% interval held {failed[0].coverage:.0%} of "
            f"unseen truths, and other levels were off by up to {failed[0].gap:.0%}. That was "
            "corrected for on average, so treat the intervals as rough, and try more simulations."
        )
    if learnt.largest_shift > NOTICEABLE:
        yield (
            f"A finer grid changed the atlas's patterns noticeably, and moved its estimates by "
            f"{learnt.largest_shift:.1f} sd. That was corrected for, but only roughly. Leave "
            "`simulations` out, so that the atlas may refine its grid, or lower `tolerance`."
        )
