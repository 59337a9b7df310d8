"""The command or call that is running, and the files that it has read."""

import contextlib
import contextvars
import functools
import hashlib
import inspect
import reprlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np

P, T = ParamSpec("P"), TypeVar("T")

_current = contextvars.ContextVar[tuple[str, dict[str, str]] | None]("call", default=None)


@contextlib.contextmanager
def recording(call: str) -> Iterator[None]:
    """The outermost counts, so that a command stands for the calls which it makes."""
    token = _current.set(_current.get() or (call, {}))
    try:
        yield
    finally:
        _current.reset(token)


def recorded(function: Callable[P, T]) -> Callable[P, T]:
    @functools.wraps(function)
    def wrapper(*arguments: P.args, **options: P.kwargs) -> T:
        words = [*map(_brief, arguments), *(f"{k}={_brief(x)}" for k, x in options.items())]
        with recording(f"jaxcil.{function.__name__}({', '.join(words)})"):
            return function(*arguments, **options)

    return wrapper


def note(source: Path | np.ndarray) -> None:
    if (current := _current.get()) is None:
        return
    inputs = current[1]
    if isinstance(source, Path):
        with source.open("rb") as file:
            inputs[str(source)] = hashlib.file_digest(file, "sha256").hexdigest()
    elif (digest := hashlib.sha256(np.ascontiguousarray(source)).hexdigest()) not in inputs.values():
        inputs[f"array {len(inputs) + 1}"] = digest


def record() -> dict[str, Any]:
    """The "call", and the SHA-256 of each of its "inputs" so far."""
    call, inputs = _current.get() or ("", {})
    return {"call": call, "inputs": dict(inputs)}


def _brief(value: Any) -> str:
    """The settings describe models and options in full."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k!r}: {_brief(x)}" for k, x in value.items()) + "}"
    if isinstance(value, list | tuple) and len(value) <= reprlib.aRepr.maxlist:
        return "[{}]".format(", ".join(map(_brief, value)))
    if value is None or isinstance(value, str | int | float | Path):
        return repr(str(value) if isinstance(value, Path) else value)
    return f"<{value.__name__ if inspect.isroutine(value) else type(value).__name__}>"
