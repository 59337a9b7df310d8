"""Models, priors and options as plain data, and back."""

import dataclasses
import json
from collections.abc import Iterator, Mapping
from typing import Any, Self

import equinox as eqx
import numpy as np

from .. import priors
from .._grids.grid import Grid
from ..initial import InitialCondition
from ..models import Model
from ..models._calling import copy_with
from ..models._typed import class_for
from .transform import Prior


class Absent(Model):
    """Stands in for the model of a saved atlas, where its class is not defined as it was.

    Attributes:
        record: its description and its parameters, as JSON.
    """

    components: tuple[str, ...] = eqx.field(static=True)  # type: ignore[misc]
    record: str = eqx.field(static=True)

    @classmethod
    def of(
        cls, description: dict[str, Any], parameters: dict[str, float], components: list[str]
    ) -> Self:
        record = json.dumps([description, parameters])
        return cls(
            components=tuple(components), record=record, L=description["L"], grid=_grid(description)
        )

    @property
    def parameters(self) -> dict[str, Any]:
        return json.loads(self.record)[1] | {"L": self.L}

    def refusal(self) -> ValueError:
        name = json.loads(self.record)[0]["class"]
        return ValueError(
            f"This needs new simulations of {name}, and the atlas does not hold its equations. "
            f"Give the model itself, or define {name} as it was before you load the atlas."
        )

    def rhs(self, y: Any) -> Any:
        raise self.refusal()

    def _with(self, values: Mapping[str, Any]) -> Self:
        if not values.keys() <= self.parameters.keys():
            raise self.refusal()
        return copy_with(self, L=values.get("L", self.L))


def plain(value: Any) -> Any:
    """A dataclass, array or container as what JSON can hold."""
    if isinstance(value, Absent):
        return json.loads(value.record)[0] | {"L": plain(value.L)}
    if dataclasses.is_dataclass(value):
        fields = {
            field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
        return {"class": type(value).__name__, **fields}
    if isinstance(value, Mapping):
        return {name: plain(item) for name, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    if hasattr(value, "__array__"):
        return np.asarray(value).tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", type(value).__name__)


def prior_from(description: dict[str, Any]) -> Prior:
    fields = dict(description)
    return {name: getattr(priors, name) for name in priors.__all__}[fields.pop("class")](**fields)


def model_from(description: dict[str, Any]) -> Model | None:
    """Rebuild a model from its text or from classes that are defined, if it can be done exactly."""
    for law in _built(InitialCondition, description["initial"]):
        if "constants" in description and "text" in description:
            given = {name: description[name] for name in ("constants", "L", "t_end")}
            kind = class_for(description["text"], description["class"])
            return kind(**given, grid=_grid(description), initial=law)
        for model in _built(Model, description, grid=_grid(description), initial=law):
            return model
    return None


def _grid(description: dict[str, Any]) -> Grid:
    return Grid(**{k: v for k, v in description["grid"].items() if k != "class"})


def _built(base: type, description: dict[str, Any], **parts: Any) -> Iterator[Any]:
    fields = {name: value for name, value in description.items() if name != "class"} | parts
    # A name in place of a value stands for a function, which was not stored.
    if any(isinstance(value, str | dict) for value in fields.values()):
        return
    for kind in _descendants(base):
        if kind.__name__ == description["class"]:
            try:
                yield kind(**fields)
            except (TypeError, ValueError):  # another class of the same name, or an edited one
                continue


def _descendants(base: type) -> Iterator[type]:
    children: list[type] = base.__subclasses__()
    for kind in reversed(children):  # the latest definition first
        yield kind
        yield from _descendants(kind)
