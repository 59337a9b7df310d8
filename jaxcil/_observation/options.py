"""What the user says about the measurement."""

import dataclasses
from collections.abc import Sequence

import numpy as np


@dataclasses.dataclass(frozen=True, kw_only=True)
class Observation:
    """How a simulated field becomes a measurement.

    Whatever is left as None is decided from the data, and the fit's summary says how.

    Attributes:
        components: the names of the fields that the data show.
        normalise: whether the values are on an arbitrary scale. Each component of the data and
            of the simulations is then min-max scaled.
        invert: whether high concentrations appear dark.
        crop: the fraction of the domain's side that the data show. `L` stays the side of what is
            seen, and a larger domain is simulated round it.
        pixel_size: the side of one pixel, in the model's units. It sets `L`.
        blur: the standard deviation of a Gaussian blur, in the data's pixels. A pair
            (low, high) is a range to integrate over.
        noise: the standard deviation of white noise, as a fraction of each component's range.
            A pair (low, high) is a range to integrate over.
        bits: the values are rounded to 2**bits levels that span their range.
        flatten_lighting: whether to remove smooth changes in brightness and contrast.
        continuum: True if the data show the PDE itself, as a gel does; it is then simulated on a
            grid that resolves the pattern. False if they were made on the model's own grid. Left
            open, it is True for pictures and for arrays of another shape than the grid's. For an
            array of that shape the data decide, or else the intervals cover both.
    """

    components: Sequence[str] | None = None
    normalise: bool | None = None
    invert: bool | None = None
    crop: float | None = None
    pixel_size: float | None = None
    blur: float | tuple[float, float] | None = None
    noise: float | tuple[float, float] | None = None
    bits: int | None = None
    flatten_lighting: bool | None = None
    continuum: bool | None = None

    def __post_init__(self) -> None:
        if self.components is not None:
            names = [self.components] if isinstance(self.components, str) else self.components
            object.__setattr__(self, "components", tuple(names))
        if self.continuum not in (None, True, False):
            raise ValueError(f"continuum is True, False or None; got {self.continuum!r}.")
        if self.crop is not None and not 0.2 <= self.crop <= 1:
            raise ValueError(f"crop is a fraction of the side, from 0.2 to 1; got {self.crop}.")
        if self.pixel_size is not None and not 0 < self.pixel_size < np.inf:
            raise ValueError(f"pixel_size must be positive; got {self.pixel_size}.")
        if self.bits is not None and self.bits not in range(1, 33):
            raise ValueError(f"bits must be a whole number from 1 to 32; got {self.bits}.")
        for name, most, unit in (("blur", np.inf, "pixels"), ("noise", 1, "a fraction up to 1")):
            if (given := getattr(self, name)) is None:
                continue
            ends = np.atleast_1d(given)
            if len(ends) > 2 or not (ends[0] >= 0 and ends[-1] <= most and all(np.diff(ends) > 0)):
                raise ValueError(
                    f"{name} must be a number ({unit}) or a pair (low, high), with none "
                    f"negative; got {given}."
                )
        if self.normalise is False and (self.invert or self.flatten_lighting):
            raise ValueError(
                "Inverted or unevenly lit data have no absolute scale. Leave normalise out."
            )


def as_observation(given: Observation | None) -> Observation:
    if not isinstance(given, Observation | None):
        raise TypeError(f"observation must be a jaxcil.Observation; got {given!r}.")
    return given or Observation()
