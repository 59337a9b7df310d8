"""The command or call that is running, and the files that it has read."""

import contextlib
import contextvars
import dataclasses
import functools
import hashlib
import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_LONGEST = 20  # items of a list that is written out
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
        with recording(_call(f"jaxcil.{function.__name__}", arguments, options)):
            return function(*arguments, **options)

    return wrapper


def note(source: Any) -> None:
    """A path, or an array that was given in place of one."""
    if (current := _current.get()) is None:
        return
    inputs = current[1]
    if isinstance(source, Path):
        inputs[str(source)] = sha256_of(source)
    elif (digest := hashlib.sha256(source.tobytes()).hexdigest()) not in inputs.values():
        inputs[f"array {len(inputs) + 1}"] = digest


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def record() -> dict[str, Any]:
    """The "call", and the SHA-256 of each of its "inputs" so far."""
    call, inputs = _current.get() or ("", {})
    return {"call": call, "inputs": dict(inputs)}


def _call(name: str, arguments: Iterable[Any], options: Mapping[str, Any]) -> str:
    words = [*map(_brief, arguments), *(f"{k}={_brief(x)}" for k, x in options.items())]
    return f"{name}({', '.join(words)})"


def _brief(value: Any) -> str:
    """The settings describe models and arrays."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k!r}: {_brief(x)}" for k, x in value.items()) + "}"
    if isinstance(value, list | tuple) and len(value) <= _LONGEST:
        return "[{}]".format(", ".join(map(_brief, value)))
    if getattr(getattr(value, "__dataclass_params__", None), "repr", False):
        own = {
            f.name: x
            for f in dataclasses.fields(value)
            if (x := getattr(value, f.name)) is not f.default
        }
        return _call(type(value).__name__, (), own)
    if value is None or isinstance(value, str | int | float | Path):
        return repr(str(value) if isinstance(value, Path) else value)
    return f"<{value.__name__ if inspect.isroutine(value) else type(value).__name__}>"
