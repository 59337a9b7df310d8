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
from .._observation.assumptions import is_photograph, unused_pixel_size
from .._observation.effects.base import ends_of
from .._observation.effects.stretch import is_steep, squeeze_of
from .._pictures.scene import Choices, Scene, drift_warnings, find_scene
from .._problem.box import Prior, Space
from .._problem.description import plain
from .._problem.fingerprints import fingerprints
from .._problem.posing import as_simulated, with_doubts
from .._results.records import Settings
from .._runtime.manifest import Identity
from .._solvers.stepping import Stepping
from .._space.grid import size_of
from ..methods import Emulated
from ..models import Model
from ..models._mistakes import check_model
from .candidates import Candidate
from .settings import Options, identity_of, settings_of
from .training import brief_for, priors_of, suits_networks

_SIDES = (np.arange(4001) + 0.5) / 4001  # the quantiles of its prior at which L is weighed
_WIDE = 10  # wavelengths along a view, in which a drift could show
_EXTREME = 0.95  # in the box of LENS: a stated noise or blur is no different beyond this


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
        priors, brief = priors_of(candidate), brief_for(candidate, options)
        if (at_hand := _at_hand(candidate, brief)) is None:
            check_model(model)
            # With a calibrated camera, a picture is precise enough to gain from further rounds.
            calibrated = all(map(given._fixes, ("gamma", "stretch", "mottling")))
            if calibrated or not suits_networks(brief):
                return None
        scene = find_scene(data, Choices(given.mask, given.colormap, given.panel, tiles.PIXELS))
        if not is_photograph(model, scene, given):
            return None
        scene = with_doubts(scene, "L" not in priors and given.pixel_size is None)
        pictures = tiles.Pictures.of(scene)
        if given.stretch is None and is_steep(pictures.fields[0]):
            return None  # an atlas has seen too few such views, and would misjudge the scale
        if pictures.side > _WIDE * tiles.PER_WAVELENGTH:
            scene = dataclasses.replace(scene, warnings=(*scene.warnings, *drift_warnings(scene)))
        found = cls(candidate, options, scene, pictures, brief, at_hand)
        covered = pictures.are_covered and all(x[1] <= 1 for x in found._stated_lens().values())
        return found if covered and (at_hand or brief.has_waves()) else None

    @property
    def model(self) -> Model:
        """With the `L` that a pixel's size gives."""
        model, size = self.candidate.model, self.candidate.observation.pixel_size
        return model if size is None else model.replace(L=size * self.scene.side)

    @property
    def component(self) -> str:
        return self.candidate.model.components[self.brief.camera.component]

    def question(self, side: Prior | None) -> Question:
        """`side` is the prior of `L`, if that is fitted."""
        if side is not None:
            space = Space({"L": side})
            sides = space.values(space.to_box(scipy.special.ndtri(_SIDES[:, None])))
            if not len(sides := sides[sides > 0]):
                raise ValueError(f"L must be positive, and its prior is {side}.")
        elif squeeze := self._squeeze():
            sides = self.model.L / (1 - squeeze) ** np.maximum(2 * _SIDES - 1, 0)
        else:
            sides = np.array([self.model.L], float)
        lens = {
            name: scipy.special.ndtri((1 + ends.clip(-_EXTREME, _EXTREME)) / 2)
            for name, ends in self._stated_lens().items()
        }
        measured = self.pictures.measure(turning=self.brief.camera.invert is None)
        return Question(*measured, np.log(sides / self.pictures.side), lens)

    def assumptions(self) -> Iterator[str]:
        count, *shape = self.pictures.fields.shape
        yield f"the data show {self.component}, on an arbitrary scale"
        yield "they show the PDE itself, and may be any part of a pattern, turned in any direction"
        yield from self.scene.notes
        yield (
            f"{size_of(self.scene.patterns.shape[2:])} pixels were resampled to {size_of(shape)}, "
            f"which is {tiles.PER_WAVELENGTH} to a wavelength"
        )
        if count > 1 or max(shape) > 1.5 * tiles.PIXELS:
            yield (
                f"the features of all the tiles, of {tiles.PIXELS} pixels a side, were averaged; "
                "the intervals are those of one tile, since all share a camera"
            )
        if squeeze := self._squeeze():
            yield f"the picture may be the whole domain, shortened by {squeeze:.0%} by a tilt"
        yield from self.brief.camera.describe()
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

    def _stated_lens(self) -> dict[str, np.ndarray]:
        """The ends of what is stated of the blur and of the noise, in the box of `LENS`."""
        given = {name: getattr(self.candidate.observation, name) for name in LENS.names}
        ends = np.column_stack([ends_of(x or 0) * self.pictures.zoom for x in given.values()])
        return {k: x for k, x in zip(given, LENS.coordinates(ends).T) if given[k] is not None}

    def _squeeze(self) -> float:
        """By how much a tilt may have made a picture that spans `L` narrower than the domain."""
        given = self.candidate.observation
        if given.pixel_size is not None or "L" in priors_of(self.candidate):
            return 0.0
        return float(squeeze_of(self.scene.whole.shape[2:], self.model.grid, given).max())


def _at_hand(candidate: Candidate, brief: Brief) -> Learnt | None:
    if (atlas := candidate.atlas) is None or atlas._learnt is None:
        return None
    own = Candidate(candidate.model, atlas.prior, atlas.observation)
    asked, made = (
        plain([list(each.priors.items()), each.camera, each.solver, each.tolerance, each.max_steps])
        for each in (brief, brief_for(own, Options.of("emulated")))
    )
    return atlas._learnt if asked == made else None
