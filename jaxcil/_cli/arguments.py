"""Turning command-line words into models, priors and numbers."""

import dataclasses
import importlib.util
import inspect
import re
import sys
from pathlib import Path
from typing import Any

from .. import models
from .._grids.grid import Grid
from .._results.atlas import Atlas
from .._results.loading import load
from .._runtime import provenance
from ..methods import Emulated
from ..models._random_field import RandomField

BUILT_IN = {
    "fitzhugh-nagumo": models.FitzHughNagumo,
    "gierer-meinhardt": models.GiererMeinhardt,
    "brusselator": models.Brusselator,
    "mechano-chemical": models.MechanoChemical,
    "reaction-diffusion-ode": models.ReactionDiffusionODE,
    "lengyel-epstein": models.LengyelEpstein,
    "schnakenberg": models.Schnakenberg,
    "gray-scott": models.GrayScott,
    "klausmeier": models.Klausmeier,
    "swift-hohenberg": models.SwiftHohenberg,
}


def parse_model(name: str, settings: list[str] | None, grid: str | None) -> models.Model | Atlas:
    if name.lower().endswith(".nc"):
        if not isinstance(atlas := load(name), Atlas):
            raise ValueError(f"{name} is not an atlas. `jaxcil train` makes one.")
        provenance.note(Path(name).expanduser())
        if grid is not None:
            raise ValueError("An atlas has its own grid. Leave --grid out, or name the model.")
        return with_settings(atlas, settings)
    model = _named(name)
    if grid is not None:
        if not re.fullmatch(r"\d+(x\d+)?", grid):
            raise ValueError(
                f"--grid takes N or NxM, such as 128, or 1xN for a line; got {grid!r}."
            )
        sizes = [int(size) for size in grid.split("x")]
        shape = sizes * len(model.grid.shape) if len(sizes) == 1 else sizes[sizes[0] == 1 :]
        model = model.replace(
            grid=Grid(shape, periodic=model.grid.periodic, spectral=model.grid.spectral)
        )
    return with_settings(model, settings)


def with_settings(model: models.Model | Atlas, settings: list[str] | None) -> models.Model | Atlas:
    for setting in settings or []:
        parameter, _, value = setting.partition("=")
        number = _numbers(value, (1,), f"--set takes NAME=VALUE; got {setting!r}.")[0]
        if not isinstance(model, Atlas):
            model = model.replace(**{parameter: number})
        elif parameter == "L":
            prior = {name: each for name, each in model.prior.items() if name != "L"}
            model = dataclasses.replace(model, _model=model._model.replace(L=number), prior=prior)
        else:
            raise ValueError(f"Of an atlas only L can be set. To set {parameter}, name the model.")
    return model


def parse_prior(
    model: models.Model | Atlas, fitted: list[str] | None, settings: list[str] | None
) -> dict[str, Any] | None:
    """`--fit` replaces the default prior, and `--set` takes a parameter out of it."""
    fixed = {setting.partition("=")[0] for setting in settings or []}
    if not fitted:
        if isinstance(model, Atlas):
            return None
        rest = {name: prior for name, prior in model.default_prior.items() if name not in fixed}
        return None if len(rest) == len(model.default_prior) else rest
    prior = {}
    for entry in fitted:
        name, equals, ends = entry.partition("=")
        if name in fixed:
            raise ValueError(f"{name} is both in --fit and in --set. Drop one of them.")
        usage = f"--fit takes NAME=LOW:HIGH, or NAME for its default range; got {entry!r}."
        prior[name] = _numbers(ends, (2,), usage) if equals else None
    return prior


def parse_call(
    name: str, fitted: list[str] | None, settings: list[str] | None, simulations: int | None
) -> tuple[models.Model | Atlas, dict[str, Any]]:
    """The model, and the options that say what to fit in it."""
    model, method = parse_model(name, settings, None), Emulated(simulations=simulations)
    return model, {"prior": parse_prior(model, fitted, settings), "method": method}


def parse_amount(flag: str, text: str | None) -> Any:
    if text is None:
        return None
    numbers = _numbers(text, (1, 2), f"{flag} takes VALUE or LOW:HIGH; got {text!r}.")
    return numbers if len(numbers) == 2 else numbers[0]


def parse_region(text: str | None) -> tuple[float, ...] | None:
    usage = f"--region takes X0,Y0,X1,Y1 in pixels; got {text!r}."
    return None if text is None else _numbers(text.replace(",", ":"), (4,), usage)


def _numbers(text: str, counts: tuple[int, ...], usage: str) -> tuple[float, ...]:
    try:
        numbers = tuple(map(float, text.split(":")))
    except ValueError:
        raise ValueError(usage) from None
    if len(numbers) not in counts:
        raise ValueError(usage)
    return numbers


def spelling(name: str) -> str:
    """What counts of a model's name."""
    return re.sub("[-_]", "", name.lower())


def _named(name: str) -> models.Model:
    if ".py:" in name or name.endswith(".py"):
        return _from_python(name)
    for known, kind in (BUILT_IN | {"random-field": RandomField}).items():
        if spelling(known) == spelling(name):
            return kind()
    if (path := Path(name).expanduser()).is_file():
        return models.from_equations(path)
    raise ValueError(
        f"There is no model {name!r}. Choose from {', '.join(BUILT_IN)}, or give a text file of "
        "equations, my_file.py:MyModel, or a saved atlas."
    )


def _from_python(reference: str) -> models.Model:
    file, colon, name = reference.rpartition(".py:")
    if not colon:
        raise ValueError(f"Name the class too, as in {reference}:MyModel.")
    path = Path(f"{file}.py")
    if not path.is_file():
        raise FileNotFoundError(f"{path}: no such file. Check the path.")
    provenance.note(path)
    spec: Any = importlib.util.spec_from_file_location(f"_jaxcil_model_{path.stem}", path)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    sys.path.append(str(path.parent))  # as when it is run as a script, it may import its siblings
    spec.loader.exec_module(module)
    found = {
        label: kind
        for label, kind in vars(module).items()
        if inspect.isclass(kind) and issubclass(kind, models.Model)
    }
    if name not in found:
        own = [label for label, kind in found.items() if kind.__module__ == spec.name]
        raise ValueError(f"{path} has no model {name!r}. It defines: {', '.join(own) or 'none'}.")
    return found[name]()
