"""Fitting a photograph with an atlas."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from .._atlas import calibration, tiles
from .._atlas.answer import Answer, Question, answer
from .._atlas.camera import LENS
from .._atlas.learnt import Learnt
from .._atlas.training import NOTICEABLE, Brief, found_or_made, largest_shift
from .._files.measurement import Measurement
from .._observation.assumptions import is_photograph, unused_pixel_size
from .._observation.effects.base import ends_of, min_max
from .._observation.effects.blur import Blur
from .._observation.effects.noise import Noise
from .._pictures.scene import Choices, Scene, drift_warnings, find_scene
from .._problem.allowances import for_wrong_equations
from .._problem.box import Space
from .._problem.description import Absent, plain
from .._problem.failures import counted_singly, failures_at
from .._problem.findings import REJECTION, Accuracy, Findings
from .._problem.fingerprints import fingerprints
from .._problem.posing import PREDICTED, as_simulated, with_doubts
from .._problem.ranges import side_prior
from .._results.fit import Fit
from .._results.records import Settings
from .._runtime.checkpoint import Checkpoint
from .._runtime.keys import generator
from .._runtime.manifest import Identity
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.status import tally
from .._solvers.stepping import Stepping
from .._space.grid import size_of
from ..methods import Emulated
from ..models._mistakes import check_model
from .assembly import Subject, fit_of, polarity_note
from .candidates import Candidate
from .settings import Options, identity_of, settings_of
from .training import brief_for, looks_alike_everywhere, priors_of

_SCALES = 4001  # values at which the prior of L is weighed
_WIDE = 10  # wavelengths along a view, in which a drift could show
_FAINTEST = -2.0  # normal scores: a stated noise or blur is no different below this


class Photograph(NamedTuple):
    """One that an atlas can answer, and a model to fit to it.

    Attributes:
        at_hand: the networks of the atlas that was given, if they suit all that was asked.
    """

    candidate: Candidate
    options: Options
    scene: Scene
    pictures: tiles.Pictures
    brief: Brief
    at_hand: Learnt | None

    @classmethod
    def of(cls, candidate: Candidate, data: Measurement, options: Options) -> "Photograph | None":
        """None for data, models and options that need simulations of their own."""
        model, given = candidate.model, candidate.observation
        usual = isinstance(options.method, Emulated) and options.features is None
        if not usual or data.patterns.shape[1:2] != (1,) or data.patterns.ndim != 4:
            return None
        if given.bits is not None or given.flatten_lighting is False or len(model.grid.shape) != 2:
            return None
        priors, brief = priors_of(candidate), brief_for(candidate, options)
        if (at_hand := _at_hand(candidate, brief)) is None:
            check_model(model)
            # With a calibrated camera, a picture is precise enough to gain from further rounds.
            exact = all(
                x is not None and np.ndim(x) == 0
                for x in (given.gamma, given.stretch, given.mottling)
            )
            if exact or not looks_alike_everywhere(model, priors):
                return None
        scene = find_scene(data, Choices(given.mask, given.colormap, given.panel, tiles.PIXELS))
        if not is_photograph(model, scene, given):
            return None
        scene = with_doubts(scene, "L" not in priors and given.pixel_size is None)
        pictures = tiles.Pictures.of(scene)
        if max(pictures.fields.shape[1:]) > _WIDE * tiles.PER_WAVELENGTH:
            scene = dataclasses.replace(scene, warnings=(*scene.warnings, *drift_warnings(scene)))
        found = cls(candidate, options, scene, pictures, brief, at_hand)
        within = all(ends[1] < 1.01 for ends in found.stated_lens().values())
        return found if pictures.are_covered and within else None

    def stated_lens(self) -> dict[str, np.ndarray]:
        """The ends of what is stated of the blur and of the noise, in the box of `LENS`."""
        given = {name: getattr(self.candidate.observation, name) for name in LENS.names}
        ends = np.column_stack([ends_of(x or 0) * self.pictures.zoom for x in given.values()])
        return {k: x for k, x in zip(given, LENS.coordinates(ends).T) if given[k] is not None}

    def assumptions(self) -> Iterator[str]:
        shown, shape = (
            self.candidate.model.components[self.brief.camera.component],
            self.pictures.fields.shape,
        )
        yield f"the data show {shown}, on an arbitrary scale"
        yield "they show the PDE itself, and may be any part of a pattern, turned in any direction"
        yield from self.scene.notes
        yield (
            f"{size_of(self.scene.patterns.shape[2:])} pixels were resampled to "
            f"{size_of(shape[1:])}, which is {tiles.PER_WAVELENGTH} to a wavelength"
        )
        if shape[0] > 1 or max(shape[1:]) > 1.5 * tiles.PIXELS:
            yield (
                f"the features of all the tiles of {tiles.PIXELS} pixels a side were averaged; the "
                "intervals are those of one tile, since they share a camera"
            )
        yield from self.brief.camera.describe()
        yield "smooth changes in brightness and contrast are lighting, and were removed"
        yield from unused_pixel_size(self.scene, self.candidate.observation)

    def settings(self) -> Settings:
        model, given, options = self.candidate.model, self.candidate.observation, self.options
        if given.pixel_size is not None:
            model = model.replace(L=given.pixel_size * self.scene.side)
        shown, stepping = [model.components[self.brief.camera.component]], None
        if self.at_hand is None:
            stepping = Stepping.choose(
                model, options.solver, options.tolerance, None, options.max_steps
            )
        found = settings_of(
            model, Space(self.brief.priors), shown, given, stepping, options, tiles.FEATURES
        )
        return found if (atlas := self.candidate.atlas) is None else {**atlas.settings, **found}

    def identity(self) -> Identity:
        model = self.candidate.model
        code = {} if self.at_hand else fingerprints(as_simulated(model, Space(self.brief.priors)))
        also = {"the atlas": self.at_hand and str(self.at_hand.name)}
        priors = priors_of(self.candidate)
        return identity_of(self.settings(), self.scene, self.scene.patterns, priors, also, code)


class Answered(NamedTuple):
    fit: Fit
    findings: Findings
    space: Space
    learnt: Learnt
    question: Question
    answer: Answer


def fit_photograph(photograph: Photograph, checkpoint: Checkpoint, progress: Progress) -> Answered:
    candidate, options, scene, pictures, brief, learnt = photograph
    learnt = learnt or found_or_made(brief, Store(checkpoint), progress)
    assert isinstance(method := options.method, Emulated)
    settings, pixels, rng = (
        photograph.settings(),
        max(pictures.fields.shape[1:]),
        generator(options.key, 14),
    )
    model, priors = candidate.model.replace(L=settings["model"]["L"]), priors_of(candidate)
    if "L" in priors:
        scales = learnt.centre[-1] + learnt.unit[-1] * learnt.inputs[:, -1].astype(float)
        priors["L"] = priors["L"] or side_prior(pixels * np.exp(scales))
    features, context, turned = pictures.measure(brief.camera.invert is None)
    stated = {
        name: np.maximum(scipy.special.ndtri((1 + x.clip(-1, 0.99)) / 2), _FAINTEST)
        for name, x in photograph.stated_lens().items()
    }
    question = Question(features, context, np.log(_sides(priors, model.L) / pixels), stated)
    found = answer(learnt, question, method.chains * method.steps, REJECTION, PREDICTED, rng)

    shown = model.components[brief.camera.component]
    lens = dict(zip(("observation.blur", f"observation.noise.{shown}"), LENS.priors.values()))
    space = Space(
        priors
        | {k: v for (k, v), name in zip(lens.items(), LENS.names) if not _is_fixed(candidate, name)}
    )

    def in_the_box(rows: np.ndarray) -> np.ndarray:
        drawn = Space({**brief.priors, **lens})
        values = drawn.named(drawn.to_box(rows[..., :-1])) | {"L": pixels * np.exp(rows[..., -1])}
        return space.coordinates(np.stack([values[name] for name in space.names], -1)).clip(-1, 1)

    draws = in_the_box(found.draws).reshape(method.chains, method.steps, -1)
    rejected = found.likeness.p_value < REJECTION
    if tolerant := bool(rejected if method.tolerant is None else method.tolerant):
        draws = for_wrong_equations(draws, 0.0, space, rng)
    findings = _findings(
        learnt, Space(brief.priors), found, draws, in_the_box(found.best), tolerant, candidate
    )

    predicted = learnt.gallery[found.imitations, None] / np.float32(255)
    notes = [*photograph.assumptions(), *_lens_notes(space.named(draws))]
    notes.insert(2, _accuracy(learnt, found).in_words())
    if brief.camera.invert is None:
        notes.append(polarity_note(shown, abs(turned - found.likeness.turned)))
    data = np.stack([min_max(field[None]) for field in pictures.fields])
    subject = Subject(
        model, space, scene, True, notes, data, 1 - predicted if turned else predicted
    )
    fit = fit_of(findings, subject, settings)
    fit = dataclasses.replace(fit, model=None) if isinstance(model, Absent) else fit
    return Answered(fit, findings, space, learnt, question, found)


def _at_hand(candidate: Candidate, brief: Brief) -> Learnt | None:
    if (atlas := candidate.atlas) is None or (brief.solver, brief.tolerance, brief.max_steps) != (
        None,
    ) * 3:
        return None
    if atlas._learnt is None:
        return None
    own = brief_for(
        Candidate(candidate.model, atlas.prior, atlas.observation), Options.of("emulated")
    )
    same = [plain([list(each.priors.items()), each.camera]) for each in (own, brief)]
    return atlas._learnt if same[0] == same[1] else None


def _sides(priors: dict, stated: float) -> np.ndarray:
    """Equally probable values of `L`."""
    if "L" not in priors:
        return np.array([float(stated)])
    space, scores = (
        Space({"L": priors["L"]}),
        scipy.special.ndtri((np.arange(_SCALES) + 0.5) / _SCALES),
    )
    if not len(sides := (values := space.values(space.to_box(scores[:, None])))[values > 0]):
        raise ValueError(f"L must be positive, and its prior is {priors['L']}.")
    return sides


def _is_fixed(candidate: Candidate, setting: str) -> bool:
    return (given := getattr(candidate.observation, setting)) is not None and np.ndim(given) == 0


def _findings(
    learnt: Learnt,
    own: Space,
    found: Answer,
    draws: np.ndarray,
    best: np.ndarray,
    tolerant: bool,
    candidate: Candidate,
) -> Findings:
    checks = calibration.checks(learnt.ranks)
    labels = [*tiles.labels(), "size of the pattern, in the model's units"]
    gains = {k: gain for k, gain in found.likeness.gains.items() if not _is_fixed(candidate, k)}
    return Findings(
        draws=draws,
        best=best,
        predicted=None,
        p_value=found.likeness.p_value,
        counts=tally(np.r_[learnt.status, learnt.spent]),
        failures=failures_at(own.named(learnt.x), counted_singly(learnt.status)),
        residuals=dict(zip(labels, found.likeness.residuals.tolist())),
        accuracy=_accuracy(learnt, found),
        diagnostics={
            "held_out_coverage": float(np.mean([check.coverage for check in checks])),
            "tolerant": tolerant,
            "calibration_gains": gains,
            "atlas": True,
        },
        warnings=list(_warnings(learnt)),
    )


def _accuracy(learnt: Learnt, found: Answer) -> Accuracy:
    nodes, finer = learnt.nodes.tolist()
    return Accuracy((nodes, nodes), (finer, finer), found.shift, 0.0)


def _lens_notes(draws: dict[str, np.ndarray]) -> Iterator[str]:
    for name, x in draws.items():
        if name.startswith("observation."):
            kind = Blur if name.endswith(".blur") else Noise
            yield kind.in_words(*np.quantile(x, [0.05, 0.95]))


def _warnings(learnt: Learnt) -> Iterator[str]:
    if failed := [check for check in calibration.checks(learnt.ranks) if check.failed]:
        yield (
            f"The atlas failed its held-out check: a 90% interval held {failed[0].coverage:.0%} of "
            f"unseen truths, and other levels were off by up to {failed[0].gap:.0%}. That was "
            "corrected for on average, so treat the intervals as rough, and try more simulations."
        )
    if (shift := largest_shift(learnt)) > NOTICEABLE:
        yield (
            f"A finer grid changed the atlas's patterns noticeably, and moved its estimates by "
            f"{shift:.1f} sd. That was corrected for, but only roughly. A smaller `tolerance` may "
            "help, and without a limit on `simulations` the atlas refines its grid once."
        )
