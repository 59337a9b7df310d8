"""An option for each field of `Observation`, for the commands that read data."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

_PANEL = "Measurement (decided from the data if not given)"
_AMOUNTS = {
    "age": "In the model's units; a picture's is otherwise 0.5 to 3 times t_end",
    "disorder": "The sd of the parameters' logarithms from place to place; 0 if uniform",
    "blur": "In pixels",
    "noise": "Fraction of the range",
    "gamma": "Power of the light: 1 if linear, 0.45 for most cameras",
    "stretch": "Fraction by which a tilt shortens one direction",
    "mottling": "Blotches and grain, as a fraction of the range",
}
_OPTIONS: dict[str, tuple[Any, str]] = {
    "component": (list[str], "A field that the data show; repeatable."),
    "normalise": (bool, "Whether the scale is arbitrary."),
    "invert": (bool, "Whether high values appear dark."),
    "crop": (float, "Fraction of the domain's side that is seen."),
    "side": (float, "The longest side of the region taken, in the model's units; sets L."),
    "pixel_size": (float, "In the model's units; sets L."),
    **{name: (str, f"{text}, or LOW:HIGH.") for name, text in _AMOUNTS.items()},
    "bits": (int, "Bit depth of the values."),
    "flatten_lighting": (bool, "Remove uneven lighting."),
    "continuum": (bool, "Whether the data show the PDE itself, and not the model's grid."),
    "mask": (str, "A file of the picture's size, white where the pattern is."),
    "region": (str, "The rectangle to fit, in pixels: X0,Y0,X1,Y1."),
    "colormap": (str, "The false colours to undo, such as viridis or parula."),
    "panel": (int, "Which one of a figure, counted from 1 in reading order."),
}


def with_observation(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these options, in place of its argument `observation`."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        from .._files.reading import refuse_if_too_large

        if "files" in arguments:  # before the slow imports
            refuse_if_too_large(arguments["files"], arguments["variable"], arguments["axes"])
        from .._observation.options import Observation
        from .arguments import parse_amount, parse_region

        fields = {name: arguments.pop(name) for name in _OPTIONS}
        fields |= {name: parse_amount(f"--{name}", fields[name]) for name in _AMOUNTS}
        fields["region"] = parse_region(fields["region"])
        components = fields.pop("component") or None
        command(**arguments, observation=Observation(components=components, **fields))

    own = inspect.signature(command).parameters
    parameters = [parameter for name, parameter in own.items() if name != "observation"]
    for name, (kind, text) in _OPTIONS.items():
        option = Annotated[kind | None, Option(help=text, rich_help_panel=_PANEL)]  # type: ignore[valid-type]
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        )
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
