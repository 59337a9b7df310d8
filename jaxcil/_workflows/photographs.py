"""Whether an atlas can answer some data, and what it is then asked."""

import dataclasses
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.special

from .._atlas import tiles
from .._atlas.answer import Query
from .._atlas.camera import LENS
from .._atlas.estimator import Estimator
from .._atlas.specification import Specification
from .._atlas.training import found_or_made, is_possible
from .._files.measurement import Measurement
from .._files.stored import Box
from .._grids.grid import size_of
from .._observation.assumptions import is_photograph, is_the_domain, unused_pixel_size
from .._observation.effects.base import ends_of
from .._observation.effects.stretch import squeeze_of
from .._observation.options import Observation
from .._pictures.finding import Choices, drift_warnings, find_scene
from .._pictures.scene import Scene
from .._problem import specimen
from .._problem.description import plain
from .._problem.fingerprints import fingerprints
from .._problem.problem import as_simulated
from .._problem.transform import Prior, PriorTransform
from .._results.records import Settings
from .._runtime.checkpoint import Checkpoint
from .._runtime.manifest import Identity
from .._runtime.progress import Progress
from .._runtime.store import Store
from .._solvers.stepping import Stepping
from ..methods import Emulated
from ..models import Model
from ..models._mistakes import check_model
from ..models._random_field import RandomField
from .candidates import Candidate
from .settings import Options, identity_of, settings_of
from .training import priors_of, specification_for, suits_networks

_SIDES = (np.arange(4001) + 0.5) / 4001  # the quantiles of its prior at which L is weighed
_WIDE = 10  # wavelengths along a view, in which a drift could show
_EXTREME = 0.95  # in the box: a stated value is no different beyond this
# In normal scores: how far off a stated number may be. A lens is only roughly the one simulated.
_OF_THE_SPECIMEN, _OF_THE_LENS = 0.05, 0.35
_IDEAL = ("gamma", "stretch", "mottling", "age", "disorder")


class Served(NamedTuple):
    """By an atlas, as far as the model and the options tell. See `Photograph`."""

    spec: Specification
    at_hand: Estimator | None

    @classmethod
    def of(cls, candidate: Candidate, options: Options) -> "Served | None":
        model, _, given, _ = candidate
        usual = isinstance(options.method, Emulated) and options.features is None
        if not (usual and given.bits is None and given.flatten_lighting is not False):
            return None
        spec = specification_for(candidate, options)
        if (at_hand := _at_hand(candidate, spec)) is None:
            check_model(model)
        return cls(spec, at_hand) if at_hand or suits_networks(spec) else None

    @property
    def is_possible(self) -> bool:
        """This takes longer to find out."""
        return self.at_hand is not None or is_possible(self.spec)

    def photograph(self, candidate: Candidate, options: Options, scene: Scene) -> "Photograph":
        return Photograph(candidate, options, scene, tiles.Pictures.of(scene), *self)


class Finder:
    """Finds the pattern in the data, once for all the models that are fitted to them.

    Their observations may differ only in what is in a model's own terms, such as the scale.
    """

    def __init__(self, data: Measurement):
        self.data = data
        self._scenes: dict[str | None, Scene] = {}
        self._pictures: dict[str | None, tuple[Scene, tiles.Pictures]] = {}

    def scene(self, given: Observation) -> Scene:
        choices = Choices.of(given, tiles.PIXELS)
        if choices.scaled_by not in self._scenes:
            self._scenes[choices.scaled_by] = find_scene(self.data, choices)
        return self._scenes[choices.scaled_by]

    def pictures(self, given: Observation) -> tuple[Scene, tiles.Pictures]:
        """And the scene, with a warning if it is wide and its pattern drifts."""
        if (scaled_by := Choices.of(given, tiles.PIXELS).scaled_by) not in self._pictures:
            pictures = tiles.Pictures.of(scene := self.scene(given))
            wide = pictures.side > _WIDE * tiles.PER_WAVELENGTH
            warnings = (*scene.warnings, *(drift_warnings(scene) if wide else ()))
            self._pictures[scaled_by] = dataclasses.replace(scene, warnings=warnings), pictures
        return self._pictures[scaled_by]


class Photograph(NamedTuple):
    """One that an atlas can answer, and a model to fit to it.

    Attributes:
        at_hand: the networks of the atlas that was given, if they suit all that was asked.
    """

    candidate: Candidate
    options: Options
    scene: Scene
    pictures: tiles.Pictures
    spec: Specification
    at_hand: Estimator | None

    @classmethod
    def of(cls, candidate: Candidate, finder: Finder, options: Options) -> "Photograph | None":
        """None for data, models and options that need simulations of their own."""
        model, _, given, _ = candidate
        if not finder.data.is_flat or (served := Served.of(candidate, options)) is None:
            return None
        # With nothing left unknown, a picture is precise enough to gain from further rounds.
        if served.at_hand is None and all(map(given._fixes, _IDEAL)):
            return None
        if not is_photograph(model, finder.scene(given), given):
            return None
        found = cls(candidate, options, *finder.pictures(given), *served)
        return found if found.is_covered and served.is_possible else None

    @property
    def is_covered(self) -> bool:
        """Whether an atlas has seen its like: as many waves, and as sharp and clean."""
        return self.pictures.are_covered and all(x[1] <= 1 for x in self._stated_lens().values())

    def of_part(self, index: int, box: Box | None = None) -> "Photograph":
        """By its own wavelength; see `Scene.part`."""
        scene, candidate = self.scene.part(index, box), self.candidate
        if not (given := candidate.observation)._has_a_scale:  # but all may span the domain
            candidate = candidate._replace(observation=dataclasses.replace(given, side=self.side))
        return self._replace(candidate=candidate, scene=scene, pictures=tiles.Pictures.of(scene))

    def estimator(self, checkpoint: Checkpoint, progress: Progress) -> Estimator:
        return self.at_hand or found_or_made(self.spec, Store(checkpoint), progress)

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
        return self.candidate.model.components[self.spec.camera.component]

    def query(self, side: Prior | None) -> Query:
        """`side` is the prior of the side, unless that is known."""
        sides = np.array([self.side], float)
        if side is not None:
            transform = PriorTransform({"L": side})
            sides = transform.values(transform.to_box(scipy.special.ndtri(_SIDES[:, None])))
            if not len(sides := sides[sides > 0]):
                raise ValueError(f"L must be positive, and its prior is {side}.")
        elif squeeze := self._squeeze():
            sides = sides / (1 - squeeze) ** np.maximum(2 * _SIDES - 1, 0)
        solved, stated = self.spec.transform, specimen.stated(self.candidate.observation)
        of_the_specimen = {
            solved.names.index(name): _as_scores(
                PriorTransform({name: prior}).coordinates(stated[name])
            )
            for name, prior in self.spec.specimen.items()
            if name in stated
        }
        if stated.get(specimen.DISORDER, [1])[0] == 0 and specimen.DISORDER in solved.names:
            of_the_specimen[solved.names.index(specimen.DISORDER)][0] = -np.inf
        lens = {
            len(solved) + LENS.names.index(name): _as_scores(ends, _OF_THE_LENS)
            for name, ends in self._stated_lens().items()
        }
        measured = self.pictures.measure(turning=self.spec.camera.invert is None)
        is_open = self.side is None and priors_of(self.candidate).get("L") is None
        return Query(measured, np.log(sides / self.pictures.side), is_open, of_the_specimen, lens)

    def assumptions(self, *, of_any: bool = False) -> Iterator[str]:
        """Or only those that hold `of_any` picture which the same atlas answers."""
        yield f"the data show {self.component}, on an arbitrary scale"
        yield "they show the PDE itself, and may be any part of a pattern, turned in any direction"
        yield from () if of_any else self._of_this_one()
        yield from self.spec.camera.describe()
        yield "smooth changes in brightness and contrast are lighting, and were removed"

    def _of_this_one(self) -> Iterator[str]:
        count, *shape = self.pictures.fields.shape
        yield from self.scene.notes
        yield (
            f"{size_of(self.scene.patterns.shape[2:])} pixels were resampled to {size_of(shape)}, "
            f"which is {tiles.PER_WAVELENGTH} to a wavelength; detail finer than about a quarter "
            "of one is left out"
        )
        if count > 1:
            yield "the pictures share a camera, whose error does not average out"
        if max(shape) > 1.5 * tiles.PIXELS:
            yield (
                f"the features of all the tiles, of {tiles.PIXELS} pixels a side, were averaged; "
                "the intervals are those of one tile, since all share a camera"
            )
        yield from self._of_the_specimen()
        if squeeze := self._squeeze():
            yield f"the picture may be the whole domain, shortened by {squeeze:.0%} by a tilt"
        yield from unused_pixel_size(self.scene, self.candidate.observation)

    def settings(self) -> Settings:
        (_, _, given, atlas), options, stepping = self.candidate, self.options, None
        if self.at_hand is None:
            limits = options.tolerance, None, options.max_steps
            stepping = Stepping.choose(self.model, options.solver, *limits)
        subject = self.model, PriorTransform(self.spec.priors), [self.component], given
        found = settings_of(*subject, stepping, options, tiles.FEATURES)
        return found if atlas is None else {**atlas.settings, **found}

    def identity(self) -> Identity:
        also, code = {"the atlas": self.at_hand and self.at_hand.name}, {}
        if self.at_hand is None:
            code = fingerprints(as_simulated(self.model, PriorTransform(self.spec.priors)))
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
        unknown += [name for name in self.spec.specimen if name not in specimen.stated(given)]
        yield from specimen.notes(unknown, whole=self.side is not None and not given._has_a_scale)


def _as_scores(ends: np.ndarray, doubt: float = _OF_THE_SPECIMEN) -> np.ndarray:
    """From a range in the box of a prior that is uniform there."""
    return scipy.special.ndtri((1 + ends.clip(-_EXTREME, _EXTREME)) / 2) + np.array([-doubt, doubt])


def _at_hand(candidate: Candidate, spec: Specification) -> Estimator | None:
    if (atlas := candidate.atlas) is None or atlas._estimator is None:
        return None
    own = Candidate(candidate.model, atlas.prior, atlas.observation)
    asked, made = (
        plain(
            [
                list(each.transform.priors.items()),
                each.camera,
                each.solver,
                each.tolerance,
                each.max_steps,
            ]
        )
        for each in (spec, specification_for(own, Options.of("emulated")))
    )
    return atlas._estimator if asked == made else None
