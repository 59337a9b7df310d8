"""What the right-hand sides of typed equations mean: names, functions and vectors."""

import difflib
import functools
import math
import re
from collections.abc import Collection, Mapping
from typing import NamedTuple

from ._calling import NO_COMPLEX, NO_NOISE
from ._expressions import ONE, Expression, apply
from ._syntax import MOST_DEPTH, TOO_DEEP, Node
from ._tokens import Token

MOST_OPERATIONS = 10_000  # with named terms written out

_SIGNS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "^": "power"}
_NUMPYS = "exp log log10 sqrt abs sign sin cos tan sinh cosh tanh arctan"
_OF_ONE = {name: name for name in [*_NUMPYS.split(), "lap", "dx", "dy"]}
_OF_ONE |= {"ln": "log", "atan": "arctan", "laplacian": "lap"}
_COUNTS = dict.fromkeys([*_OF_ONE, "grad", "div", "heaviside"], 1) | {"dot": 2, "clip": 3}
FUNCTIONS = (*_COUNTS, "min", "max")
_NOISE = re.compile(r"noise.*|rand.*|normal|wiener|(xi|eta|zeta|[ξηζ]|d[WB])(_.+|\d+)?", re.I)

Value = tuple[Expression, ...]  # one for a scalar; a vector's x and y


class Term(NamedTuple):
    """A named one, which may have `arguments`."""

    arguments: tuple[str, ...]
    body: Node


class Formulas:
    """Writes named terms out, and keeps track of the names that are `used`."""

    def __init__(self, values: Collection[str], terms: Mapping[str, Term]):
        self._values, self._terms = values, terms
        self._left, self._depth, self._within = MOST_OPERATIONS, 0, list[str]()
        self.used = set[str]()

    def scalar(self, node: Node) -> Expression:
        if len(found := self._value(node, {})) > 1:
            raise node.token.mistake("this is a vector, and a number is needed. Use div(...).")
        return found[0]

    def _value(self, node: Node, local: Mapping[str, Value]) -> Value:
        token = node.token
        self._left, self._depth = self._left - 1, self._depth + 1
        if self._depth > MOST_DEPTH:
            raise token.mistake(TOO_DEEP)
        parts = [self._value(part, local) for part in node.parts]
        if token.kind == "number":
            found: Value = (Expression(float(token.text)),)
        elif token.kind == "name" and token.text in local:
            found = local[token.text]
        elif token.kind == "name" and (token.text in self._terms or not parts):
            found = self._named(token, parts)
        else:
            found = _operation(token, parts)
        self._depth -= 1
        if self._left < 0 or max(x.size for x in found) > MOST_OPERATIONS:
            raise token.mistake(f"written out, this has over {MOST_OPERATIONS:,} operations.")
        if max(x.depth for x in found) > MOST_DEPTH:
            raise token.mistake(TOO_DEEP)
        if not all(x.names or math.isfinite(x.head) for x in found):
            raise token.mistake("this is not a finite, real number. Check it.")
        return found

    def _named(self, token: Token, arguments: list[Value]) -> Value:
        self.used.add(name := token.text)
        if name in self._values:
            return (Expression(name),)
        if (term := self._terms.get(name)) is not None:
            if name in self._within:
                raise token.mistake(f"{name} is defined by itself. Solve for it.")
            if len(arguments) != len(term.arguments):
                raise token.mistake(f"write {name}({', '.join(term.arguments)}), as it is defined.")
            self._within.append(name)
            found = self._value(term.body, dict(zip(term.arguments, arguments)))
            self._within.pop()
            return found
        if name in ("x", "y", "t", "L", "t_end", "pi", "π"):
            return (Expression(math.pi if name in ("pi", "π") else name),)
        if (slope := re.fullmatch("(.+)_([xy]{1,4})", name)) and slope[1] in self._values:
            field = self._named(token._replace(text=slope[1]), [])[0]
            return (functools.reduce(lambda x, axis: apply(f"d{axis}", x), slope[2], field),)
        raise _undefined(token, [*self._values, *self._terms])


def _undefined(token: Token, known: Collection[str]) -> ValueError:
    name, cure = token.text, f"Give it a value, as in {token.text} = 1, or delete it."
    factors = re.findall("|".join([*sorted(map(re.escape, known), key=len)[::-1], r"\d"]), name)
    if _NOISE.fullmatch(name):
        cure += f" {NO_NOISE}"
    elif name in ("i", "j", "I"):
        cure += f" Is it the imaginary unit? {NO_COMPLEX}"
    elif name == "e":
        cure += " For a power of e, write exp(...)."
    elif "".join(factors) == name:
        product = "".join(("^" if each.isdigit() else "*") + each for each in factors)[1:]
        cure = f"For a product, write {product}. Otherwise give it a value."
    elif close := difflib.get_close_matches(name, [*known, *FUNCTIONS], 1):
        cure = f"Is it {close[0]}? Otherwise give it a value."
    return token.mistake(f"{name} is not defined. {cure}")


def _operation(token: Token, parts: list[Value]) -> Value:
    name, first, last = token.text, parts[0], parts[-1]
    if name == ",":
        raise token.mistake("a comma does not belong here. Decimals take a point, as in 0.5.")
    if len(parts) != (count := _COUNTS.get(name, len(parts))):
        raise token.mistake(f"{name} takes {count} argument{'s' * (count > 1)}, not {len(parts)}.")
    match name, [len(part) for part in parts]:
        case "+" | "-", [_]:
            return first if name == "+" else tuple(apply("negative", x) for x in first)
        case "+" | "-", [2, 2]:
            return tuple(apply(_SIGNS[name], *pair) for pair in zip(*parts))
        case ("*" | "/", [2, 1]) | ("*", [1, 2]):
            return tuple(apply(_SIGNS[name], a, b) for a in first for b in last)
        case "*" | "dot", [2, 2]:
            return (apply("add", *(apply("multiply", *pair) for pair in zip(*parts))),)
        case "^", [2, 1] if last[0].head == 2:
            return _operation(token.sign("dot"), [first, first])
        case "abs", [2]:
            return (apply("sqrt", *_operation(token.sign("dot"), [first, first])),)
        case "^", [1, 1] if first[0].head == "sqrt" and first[0].parts and last[0].head == 2:
            return first[0].parts  # the root alone has no slope at zero
        case "grad", [1]:
            return apply("dx", *first), apply("dy", *first)
        case "div", [2]:
            return (apply("add", *map(apply, ("dx", "dy"), first)),)
        case _, sizes if max(sizes) > 1 or name in ("div", "dot"):
            raise token.mistake(
                "vectors and numbers do not go together so. grad gives a vector, and div and dot "
                "take them, as in div(u*grad(v)). The Laplacian is lap."
            )
    values = [part[0] for part in parts]
    if name == "clip":
        return (apply("minimum", apply("maximum", *values[:2]), values[2]),)
    if name == "heaviside":
        return (apply("multiply", Expression(0.5), apply("add", ONE, apply("sign", *values))),)
    if name in ("min", "max"):
        return (functools.reduce(functools.partial(apply, f"{name}imum"), values),)
    return (apply((_SIGNS | _OF_ONE)[name], *values),)
