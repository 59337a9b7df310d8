"""What a text of equations defines: rates, starting levels, named terms and constants."""

import itertools
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from ._expressions import ZERO, Expression, apply, without_derivatives
from ._formulas import FUNCTIONS, Formulas, Term
from ._syntax import Node, parse
from ._tokens import Token, statements

DOMAIN = ("L", "t_end")
_RESERVED = ("t", "grid", "initial", "in", "chain", "draw")  # the last two by saved fits
_LEFT = (
    "the left of = must be a rate such as du/dt, a starting level such as u(0), or a name. "
    "Equations of second order in time need a component for the first derivative."
)
_RANGE = "give a range of two numbers, the lower first, as in a = 0.1 in [0.05, 0.2]."


class Definitions(NamedTuple):
    """By name, in the order of the text. The `constants` include any of `DOMAIN` that it gives."""

    rates: dict[str, Expression]
    starts: dict[str, Expression]
    constants: dict[str, float]
    ranges: dict[str, tuple[float, float]]


class _Line(NamedTuple):
    kind: str  # "rate", "start" or "name"
    name: Token
    right: list[Token]
    arguments: tuple[str, ...] = ()
    factor: list[Token] = []  # of a rate, as in tau du/dt
    ends: list[Token] = []  # of a range


def read(text: str) -> Definitions:
    lines = _with_subscripts([line for each in statements(text) for line in _lines(each)])
    named = _by_name([line for line in lines if line.kind != "start"])
    components = [name for name, line in named.items() if line.kind == "rate"]
    if not components:
        raise ValueError("There is no equation. Write one such as du/dt = D*lap(u) + u - u^3.")
    functions = {*FUNCTIONS} - named.keys() | {k for k, line in named.items() if line.arguments}

    def tree(tokens: list[Token], arguments: tuple[str, ...] = ()) -> Node:
        for token in tokens:
            if token.kind == "name" and token.text not in (*functions, *arguments, *named):
                Formulas(named, {}).scalar(Node(token))  # which names the likeliest cause
        return parse(tokens, functions - set(arguments))

    def is_number(line: _Line) -> bool:
        words = {token.text for token in line.right if token.kind == "name"}
        return not line.arguments and words <= {*FUNCTIONS, "pi", "π"} - named.keys()

    constants, ranges, terms = {}, {}, {}
    for name, line in named.items():
        if line.kind == "name" and is_number(line):
            if line.ends:
                ranges[name] = _range(line.ends, tree(line.ends[1:] or line.ends))
            constants[name] = _number(tree(line.right)) if line.right else _middle(*ranges[name])
        elif line.ends or name in DOMAIN:
            raise line.name.mistake(f"{name} must be a plain number, or else have another name.")
        elif line.kind == "name":
            terms[name] = Term(line.arguments, tree(line.right, line.arguments))

    formulas, rates, starts = Formulas([*components, *constants], terms), {}, {}
    for name in components:
        rates[name] = formulas.scalar(tree(named[name].right))
        if factor := named[name].factor:
            rates[name] = apply("divide", rates[name], formulas.scalar(tree(factor)))
    for name, line in _by_name([line for line in lines if line.kind == "start"]).items():
        starts[name] = start = formulas.scalar(tree(line.right))
        if name not in rates or start.order or start.names & {*rates, "t"} or line.ends:
            raise line.name.mistake("a starting level is a component's, from constants, x and y.")
    for name, line in named.items():
        if name in rates and name not in starts and without_derivatives(rates[name]) == ZERO:
            raise line.name.mistake(f"any level of {name} is steady. Give one, as {name}(0) = 1.")
        if name not in (*formulas.used, *rates, *DOMAIN):
            raise line.name.mistake(
                f"{name} is never used. Check its spelling, or delete it. The domain's side is "
                "named L, and the pattern's age t_end."
            )
    return Definitions(rates, starts, constants, ranges)


def _lines(tokens: list[Token]) -> Iterator[_Line]:
    """In a = b = 1, a is b and b is 1."""
    cut = next((i for i, t in enumerate(tokens) if i and t[:2] == ("name", "in")), len(tokens))
    sides = [list[Token]()]
    for token in tokens[:cut]:
        sides += [[]] * (token.kind == "=")
        sides[-1] = sides[-1] + [token] * (token.kind != "=")
    if not all(sides) or (len(sides) == 1 and cut == len(tokens)):
        raise tokens[0].mistake(
            "this needs something on each side of an =. Start a comment with #, and write decimals "
            "with a point."
        )
    *chain, last = itertools.starmap(_line, itertools.pairwise(sides + [[]] * (len(sides) == 1)))
    yield from (*chain, last._replace(ends=tokens[cut:]))


def _line(left: list[Token], right: list[Token]) -> _Line:
    def letter(token: Token) -> str:
        if token.kind == "derivative":
            return "D" if token.text == "dt" else "?"
        return (
            "0" if token.text == "0" else {"name": "n", "number": "1"}.get(token.kind, token.kind)
        )

    form, names = "".join(map(letter, left)), [token for token in left if token.kind == "name"]
    if right and (rate := re.fullmatch(r"([^D']*?)\*?(Dn|D\(n\)|n')", form)):
        return _Line("rate", names[-1], right, factor=left[: len(rate[1])])
    if right and re.fullmatch(r"n\((n,)*0\)", form):
        return _Line("start", names[0], right)
    if re.fullmatch(r"n(\(n(,n)*\))?", form) and not names[0].text.endswith("_tt"):
        return _Line("name", names[0], right, tuple(name.text for name in names[1:]))
    raise left[0].mistake(_LEFT)


def _with_subscripts(lines: list[_Line]) -> list[_Line]:
    """u_t is the rate of u, unless it is used as a value, as k_t may be."""
    used = {token.text for line in lines for token in line.right + line.factor}

    def settled(line: _Line) -> _Line:
        name = line.name.text
        if line.kind != "name" or not name.endswith("_t") or name in used or not line.right:
            return line
        return line._replace(kind="rate", name=line.name._replace(text=name[:-2]), arguments=())

    return list(map(settled, lines))


def _by_name(lines: list[_Line]) -> dict[str, _Line]:
    found: dict[str, _Line] = {}
    for line in lines:
        if (name := line.name.text) in _RESERVED:
            raise line.name.mistake(f"the name {name} is taken. Choose another.")
        if (first := found.setdefault(name, line)) is not line:
            cure = f"A starting level is written {name}(0) = ..." * (first.kind == "rate")
            raise line.name.mistake(
                f"{name} is already defined on line {first.name.line}. {cure or 'Delete one.'}"
            )
    return found


def _number(node: Node) -> float:
    if (found := Formulas((), {}).scalar(node)).names:
        raise node.token.mistake(_RANGE)
    return found.head


def _range(tokens: list[Token], node: Node) -> tuple[float, float]:
    ends = list(map(_number, node.parts)) if node.token.kind == "," else []
    if len(ends) != 2 or not ends[0] < ends[1]:
        raise tokens[0].mistake(_RANGE)
    return ends[0], ends[1]


def _middle(low: float, high: float) -> float:
    return math.sqrt(low) * math.sqrt(high) if low > 0 else low / 2 + high / 2
