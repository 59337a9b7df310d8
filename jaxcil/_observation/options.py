"""What the user says about the measurement."""

import dataclasses
import numbers
import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._pictures.colours import check_name

_RANGES = {
    "age": (1e-300, np.inf, "a time above 0"),
    "disorder": (0, 0.6, "a standard deviation up to 0.6"),
    "blur": (0, np.inf, "pixels"),
    "noise": (0, 1, "a fraction up to 1"),
    "gamma": (0.2, 3, "a power from 0.2 to 3"),
    "stretch": (0, 0.4, "a fraction up to 0.4"),
    "mottling": (0, 0.5, "a fraction up to 0.5"),
}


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
        side: the longest side of the region taken, in the model's units. It sets `L`. Without it
            or `pixel_size`, a picture's scale is unknown.
        pixel_size: the side of one pixel, in the model's units. It sets `L` too.
        age: the time at which the specimen was seen, in place of `t_end`; or a pair (low, high).
            A picture's is by default from half to three times `t_end`.
        disorder: the standard deviation of the logarithm of the fitted parameters, from place to
            place; or a pair. A picture's is by default unknown, and as likely as not to be 0.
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
        gamma: the values are the light to this power: 1 for a linear sensor, and about 0.45 for
            most cameras. The light is then linear in the field, and there is no other tone curve.
            This and the next two may be pairs (low, high) too.
        stretch: the fraction by which a tilt shortens one direction.
        mottling: the standard deviation of blotches and grain, as a fraction of the range.
        mask: an array or a file of the data's shape, true or white where the pattern is. It
            replaces the search for the pattern.
        region: the rectangle to fit, as (x0, y0, x1, y1) in pixels from the top left corner. x1 and
            y1 are just outside it.
        colormap: the false colours to undo: a name from Matplotlib, or "parula". With "gray",
            the brightness is used.
        panel: which one of a figure to fit, counted from 1 in reading order.
    """

    components: Sequence[str] | None = None
    normalise: bool | None = None
    invert: bool | None = None
    crop: float | None = None
    side: float | None = None
    pixel_size: float | None = None
    age: float | tuple[float, float] | None = None
    disorder: float | tuple[float, float] | None = None
    blur: float | tuple[float, float] | None = None
    noise: float | tuple[float, float] | None = None
    bits: int | None = None
    flatten_lighting: bool | None = None
    continuum: bool | None = None
    gamma: float | tuple[float, float] | None = None
    stretch: float | tuple[float, float] | None = None
    mottling: float | tuple[float, float] | None = None
    mask: str | os.PathLike | ArrayLike | None = None
    region: tuple[int, int, int, int] | None = None
    colormap: str | None = None
    panel: int | None = None

    def __post_init__(self) -> None:
        if self.components is not None:
            names = [self.components] if isinstance(self.components, str) else self.components
            object.__setattr__(self, "components", tuple(names))
        if self.continuum not in (None, True, False):
            raise ValueError(f"continuum is True, False or None; got {self.continuum!r}.")
        if self.crop is not None and not 0.2 <= self.crop <= 1:
            raise ValueError(f"crop is a fraction of the side, from 0.2 to 1; got {self.crop}.")
        for name in ("side", "pixel_size"):
            size = getattr(self, name)
            if size is not None and not (np.ndim(size) == 0 and 0 < size < np.inf):
                raise ValueError(f"{name} must be a positive number; got {size!r}.")
        if self.side is not None and self.pixel_size is not None:
            raise ValueError("side and pixel_size both give the scale. Drop one of them.")
        if self.region is not None:
            object.__setattr__(self, "region", _rectangle(self.region))
        if self.bits is not None and self.bits not in range(1, 33):
            raise ValueError(f"bits must be a whole number from 1 to 32; got {self.bits}.")
        for name, limits in _RANGES.items():
            _check_range(name, getattr(self, name), *limits)
        if self.colormap is not None:
            check_name(self.colormap)
        if self.panel is not None:
            if not isinstance(self.panel, numbers.Integral) or self.panel < 1:
                raise ValueError(f"panel is a whole number, counted from 1; got {self.panel!r}.")
            if self.mask is not None or self.region is not None:
                other = "region" if self.mask is None else "mask"
                raise ValueError(f"{other} and panel both say where the pattern is. Drop one.")
        if self.normalise is False and self._loses_the_scale:
            raise ValueError(
                "Data that are inverted, unevenly lit or bent by a gamma have no absolute scale. "
                "Leave normalise out."
            )

    def _fixes(self, name: str) -> bool:
        """Whether a setting is stated as one number."""
        return (given := getattr(self, name)) is not None and np.ndim(given) == 0

    @property
    def _has_a_scale(self) -> bool:
        return self.side is not None or self.pixel_size is not None

    def _side_of(self, pixels: int) -> float | None:
        """In the model's units, if the scale is stated."""
        return self.side if self.pixel_size is None else self.pixel_size * pixels

    @property
    def _loses_the_scale(self) -> bool:
        bent = self.gamma is not None and np.any(np.not_equal(self.gamma, 1))
        return bool(self.invert or self.flatten_lighting or bent)


def _rectangle(given: object) -> tuple[int, ...]:
    corners = np.asarray(given)
    numeric = corners.dtype.kind in "iuf" and corners.shape == (4,) and np.isfinite(corners).all()
    if not (numeric and corners.min() >= 0 and np.all(corners[:2] < corners[2:])):
        raise ValueError(
            "region is (x0, y0, x1, y1) in pixels, with 0 <= x0 < x1 and 0 <= y0 < y1; "
            f"got {given}."
        )
    return tuple(corners.round().astype(int).tolist())


def _check_range(name: str, given: object, least: float, most: float, unit: str) -> None:
    if given is None:
        return
    ends = np.atleast_1d(np.asarray(given))
    numeric = ends.dtype.kind in "biuf" and ends.shape in ((1,), (2,))
    if not (
        numeric
        and np.isfinite(ends).all()
        and ends[0] >= least
        and ends[-1] <= most
        and all(np.diff(ends) > 0)
    ):
        raise ValueError(
            f"{name} must be a number ({unit}) or a pair (low, high), with none negative; "
            f"got {given}."
        )


def as_observation(given: Observation | None) -> Observation:
    if not isinstance(given, Observation | None):
        raise TypeError(f"observation must be a jaxcil.Observation; got {given!r}.")
    return given or Observation()
