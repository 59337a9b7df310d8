"""Models, priors and options as plain data, and back."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import priors
from .._problem.box import Prior
from .._space.grid import Grid
from ..initial import InitialCondition
from ..models import Model


def plain(value: Any) -> Any:
    """A dataclass, array or container as what JSON can hold."""
    if dataclasses.is_dataclass(value):
        fields = {
            field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)
        }
        return {"class": type(value).__name__, **fields}
    if isinstance(value, dict):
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
    """Rebuild a model from the classes that are already defined, if it can be done exactly."""
    for law in _built(InitialCondition, description["initial"]):
        grid = Grid(**{k: v for k, v in description["grid"].items() if k != "class"})
        for model in _built(Model, description, grid=grid, initial=law):
            return model
    return None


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
