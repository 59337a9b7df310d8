"""Whether an atlas can answer some data, and what it is then asked."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from .._atlas import tiles
from .._atlas.answer import Question
from .._atlas.camera import LENS
from .._atlas.learnt import Learnt
from .._atlas.training import Brief
from .._files.measurement import Measurement
from .._observation.assumptions import is_photograph, is_the_domain, unused_pixel_size
from .._observation.effects.base import ends_of
from .._observation.effects.stretch import squeeze_of
from .._pictures.scene import Choices, Scene, drift_warnings, find_scene
from .._problem import specimen
from .._problem.box import Prior, Space
from .._problem.description import plain
from .._problem.fingerprints import fingerprints
from .._problem.posing import as_simulated
from .._results.records import Settings
from .._runtime.manifest import Identity
from .._solvers.stepping import Stepping
from .._space.grid import size_of
from ..methods import Emulated
from ..models import Model
from ..models._mistakes import check_model
from ..models._random_field import RandomField
from .candidates import Candidate
from .settings import Options, identity_of, settings_of
from .training import brief_for, priors_of, suits_networks

_SIDES = (np.arange(4001) + 0.5) / 4001  # the quantiles of its prior at which L is weighed
_WIDE = 10  # wavelengths along a view, in which a drift could show
_EXTREME = 0.95  # in the box: a stated value is no different beyond this
# In normal scores: how far off a stated number may be. A lens is only roughly the one simulated.
_OF_THE_SPECIMEN, _OF_THE_LENS = 0.05, 0.35
_IDEAL = ("gamma", "stretch", "mottling", "age", "disorder")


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
        model, _, given, _ = candidate
        flat = data.patterns.ndim == 4 and data.patterns.shape[1] == 1
        usual = isinstance(options.method, Emulated) and options.features is None
        if not (flat and usual and given.bits is None and given.flatten_lighting is not False):
            return None
        brief = brief_for(candidate, options)
        if (at_hand := _at_hand(candidate, brief)) is None:
            check_model(model)
            # With nothing left unknown, a picture is precise enough to gain from further rounds.
            if all(map(given._fixes, _IDEAL)) or not suits_networks(brief):
                return None
        scene = find_scene(data, Choices.of(given, tiles.PIXELS))
        if not is_photograph(model, scene, given):
            return None
        pictures = tiles.Pictures.of(scene)
        if pictures.side > _WIDE * tiles.PER_WAVELENGTH:
            scene = dataclasses.replace(scene, warnings=(*scene.warnings, *drift_warnings(scene)))
        found = cls(candidate, options, scene, pictures, brief, at_hand)
        covered = pictures.are_covered and all(x[1] <= 1 for x in found._stated_lens().values())
        return found if covered and (at_hand or brief.has_waves()) else None

    @property
    def side(self) -> float | None:
        """In the model's units, if it is stated, or is that of the whole domain."""
        model, _, given, _ = self.candidate
        free = "L" in priors_of(self.candidate) or isinstance(model, RandomField)
        if free or not is_the_domain(model, self.scene, given):
            return given._side_of(self.scene.side)
        return given._side_of(self.scene.side) or float(model.L)

    @property
    def model(self) -> Model:
        return self.candidate.model.replace(L=self.side or self.candidate.model.L)

    @property
    def component(self) -> str:
        return self.candidate.model.components[self.brief.camera.component]

    def question(self, side: Prior | None) -> Question:
        """`side` is the prior of the side, unless that is known."""
        sides = np.array([self.side], float)
        if side is not None:
            space = Space({"L": side})
            sides = space.values(space.to_box(scipy.special.ndtri(_SIDES[:, None])))
            if not len(sides := sides[sides > 0]):
                raise ValueError(f"L must be positive, and its prior is {side}.")
        elif squeeze := self._squeeze():
            sides = sides / (1 - squeeze) ** np.maximum(2 * _SIDES - 1, 0)
        solved, stated = self.brief.space, specimen.stated(self.candidate.observation)
        of_the_specimen = {
            solved.names.index(name): _as_scores(Space({name: prior}).coordinates(stated[name]))
            for name, prior in self.brief.specimen.items()
            if name in stated
        }
        if stated.get(specimen.DISORDER, [1])[0] == 0 and specimen.DISORDER in solved.names:
            of_the_specimen[solved.names.index(specimen.DISORDER)][0] = -np.inf
        lens = {
            len(solved) + LENS.names.index(name): _as_scores(ends, _OF_THE_LENS)
            for name, ends in self._stated_lens().items()
        }
        measured = self.pictures.measure(turning=self.brief.camera.invert is None)
        is_open = self.side is None and priors_of(self.candidate).get("L") is None
        return Question(
            measured, np.log(sides / self.pictures.side), is_open, of_the_specimen, lens
        )

    def assumptions(self) -> Iterator[str]:
        count, *shape = self.pictures.fields.shape
        yield f"the data show {self.component}, on an arbitrary scale"
        yield "they show the PDE itself, and may be any part of a pattern, turned in any direction"
        yield from self.scene.notes
        yield (
            f"{size_of(self.scene.patterns.shape[2:])} pixels were resampled to {size_of(shape)}, "
            f"which is {tiles.PER_WAVELENGTH} to a wavelength; detail finer than about a quarter "
            "of one is left out"
        )
        if count > 1 or max(shape) > 1.5 * tiles.PIXELS:
            yield (
                f"the features of all the tiles, of {tiles.PIXELS} pixels a side, were averaged; "
                "the intervals are those of one tile, since all share a camera"
            )
        yield from self._of_the_specimen()
        yield from self.brief.camera.describe()
        if squeeze := self._squeeze():
            yield f"the picture may be the whole domain, shortened by {squeeze:.0%} by a tilt"
        yield "smooth changes in brightness and contrast are lighting, and were removed"
        yield from unused_pixel_size(self.scene, self.candidate.observation)

    def settings(self) -> Settings:
        (_, _, given, atlas), options, stepping = self.candidate, self.options, None
        if self.at_hand is None:
            limits = options.tolerance, None, options.max_steps
            stepping = Stepping.choose(self.model, options.solver, *limits)
        subject = self.model, Space(self.brief.priors), [self.component], given
        found = settings_of(*subject, stepping, options, tiles.FEATURES)
        return found if atlas is None else {**atlas.settings, **found}

    def identity(self) -> Identity:
        also, code = {"the atlas": self.at_hand and self.at_hand.name}, {}
        if self.at_hand is None:
            code = fingerprints(as_simulated(self.model, Space(self.brief.priors)))
        priors = priors_of(self.candidate)
        return identity_of(self.settings(), self.scene, self.scene.patterns, priors, also, code)

    def _squeeze(self) -> float:
        """By how much a tilt may have made a picture that spans `L` narrower than the domain."""
        model, _, given, _ = self.candidate
        if given.pixel_size is not None or self.side != model.L:
            return 0.0
        return float(squeeze_of(self.scene.whole.shape[2:], model.grid, given).max())

    def _stated_lens(self) -> dict[str, np.ndarray]:
        """The ends of what is stated of the blur and of the noise, in the box of `LENS`."""
        given = {name: getattr(self.candidate.observation, name) for name in LENS.names}
        ends = np.column_stack([ends_of(x or 0) * self.pictures.zoom for x in given.values()])
        return {k: x for k, x in zip(given, LENS.coordinates(ends).T) if given[k] is not None}

    def _of_the_specimen(self) -> Iterator[str]:
        given, fitted = self.candidate.observation, "L" in priors_of(self.candidate)
        unknown = [specimen.SIDE] * (self.side is None and not fitted)
        unknown += [name for name in self.brief.specimen if name not in specimen.stated(given)]
        yield from specimen.notes(unknown, whole=self.side is not None and not given._has_a_scale)


def _as_scores(ends: np.ndarray, doubt: float = _OF_THE_SPECIMEN) -> np.ndarray:
    """From a range in the box of a prior that is uniform there."""
    return scipy.special.ndtri((1 + ends.clip(-_EXTREME, _EXTREME)) / 2) + np.array([-doubt, doubt])


def _at_hand(candidate: Candidate, brief: Brief) -> Learnt | None:
    if (atlas := candidate.atlas) is None or atlas._learnt is None:
        return None
    own = Candidate(candidate.model, atlas.prior, atlas.observation)
    asked, made = (
        plain(
            [
                list(each.space.priors.items()),
                each.camera,
                each.solver,
                each.tolerance,
                each.max_steps,
            ]
        )
        for each in (brief, brief_for(own, Options.of("emulated")))
    )
    return atlas._learnt if asked == made else None
