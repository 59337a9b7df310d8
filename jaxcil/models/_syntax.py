"""From tokens to a syntax tree. Python parses only signs and stand-ins, and runs nothing."""

import ast
import bisect
import itertools
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from ._tokens import Token

_SIGNS: dict[type, str] = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_SIGNS |= {ast.UAdd: "+", ast.USub: "-"}
_WORDS = ("name", "number", "derivative")
_MISSING = "a value is missing here. Add it, or delete the sign."
MOST_DEPTH = 100  # operations inside each other
TOO_DEEP = f"more than {MOST_DEPTH} operations are nested here. Group long sums in brackets."


class Node(NamedTuple):
    """A number or a name; or a sign, a function or a comma, with what it acts on."""

    token: Token
    parts: tuple["Node", ...] = ()


def parse(tokens: Sequence[Token], functions: Collection[str]) -> Node:
    """A name before a bracket is a factor, unless it is one of the `functions`."""
    spelt = list(_with_products(list(_with_brackets(tokens, functions)), functions))
    words = ["n" if t.kind in _WORDS else "**" if t.kind == "^" else t.kind for t in spelt]
    starts = [0, *itertools.accumulate(len(word) + 1 for word in words[:-1])]

    def at(offset: int) -> Token:
        return spelt[bisect.bisect(starts, offset) - 1]

    def convert(node: ast.AST, depth: int) -> Node:
        token, parts = at(getattr(node, "col_offset", 0)), list[ast.expr]()
        match node:
            case ast.Name():
                pass
            case ast.BinOp(left, sign, right) if type(sign) in _SIGNS:
                token, parts = token.sign(_SIGNS[type(sign)]), [left, right]
            case ast.UnaryOp(sign, operand) if type(sign) in _SIGNS:
                parts = [operand]
            case ast.Call(ast.Name(), arguments, []) if arguments:
                parts = arguments
            case ast.Tuple(items) if items:
                token, parts = token.sign(","), items
            case _:
                raise token.mistake(_MISSING)
        if depth > MOST_DEPTH:
            raise token.mistake(TOO_DEEP)
        return Node(token, tuple([convert(part, depth + 1) for part in parts]))

    try:
        return convert(ast.parse(" ".join(words), mode="eval").body, 0)
    except SyntaxError as error:
        wrong = at(error.offset - 1) if error.offset else spelt[-1]
        raise wrong.mistake(TOO_DEEP if "nested" in error.msg else _MISSING) from None
    except (RecursionError, MemoryError):  # the parser's own limits
        raise spelt[0].mistake(TOO_DEEP) from None


def _with_brackets(tokens: Sequence[Token], functions: Collection[str]) -> Iterator[Token]:
    """In place of bars, and round what a derivative's sign acts on."""
    opened, last = list[Token](), "("
    for token, after in zip(tokens, [*(t.kind for t in tokens[1:]), ""]):
        called = token.kind == "name" and token.text in functions
        if token.kind == "'" or (token.kind, token.text) == ("derivative", "dt"):
            raise token.mistake("a derivative in time belongs alone on the left. Solve for it.")
        if called and after != "(":
            raise token.mistake(f"{token.text} is a function. Write {token.text}(...).")
        if token.kind == "derivative" and after not in ("name", "derivative", "("):
            raise token.mistake("this acts on nothing. Write (1 + ∇²)u as u + lap(u).")
        closing = last in ("name", "number", ")") and opened and opened[-1].kind == "|"
        if token.kind == "|" and closing:
            opened[-1], token = token.sign("("), token.sign(")")
        if token.kind in ("|", "derivative"):
            yield token._replace(kind="derivative", text=token.text.replace("|", "abs"))
        if token.kind in ("|", "derivative", "("):
            opened.append(token)
            token = token.sign("(")
        elif token.kind == ")" and (not opened or opened.pop().kind != "("):
            raise token.mistake("a bar or a bracket before this one is not closed. Close it.")
        yield token
        last = token.kind
        while last in ("name", ")") and not called and opened and opened[-1].kind == "derivative":
            if after == "^" and token.kind == "name":
                raise opened[-1].mistake("is the power inside the derivative? Add brackets.")
            yield opened.pop().sign(")")
    if opened:
        raise opened[-1].mistake("this is never closed. Add its partner.")


def _with_products(tokens: list[Token], functions: Collection[str]) -> Iterator[Token]:
    """Values that stand side by side are multiplied, wherever that can mean nothing else."""
    dividing = [False]  # in each open bracket
    for i, token in enumerate(tokens):
        before = tokens[i - 1] if i else token.sign("(")
        value = before.kind in ("number", ")") or before.kind == "name"
        if value and before.text not in functions and token.kind in (*_WORDS, "("):
            _check_product(before, tokens[i : i + 4], dividing[-1])
            yield token.sign("*")
        if token.kind == "(":
            dividing.append(False)
        elif token.kind == ")":
            dividing.pop()
        elif token.kind in ("*", "/", ",") or (token.kind in ("+", "-") and value):
            dividing[-1] = token.kind == "/"
        yield token


def _check_product(before: Token, onward: list[Token], dividing: bool) -> None:
    token, kinds = onward[0], [each.kind for each in onward]
    if dividing:
        raise token.mistake("is this above the line or below it? Write a/(b*c), or (a/b)*c.")
    if token.kind == "number":
        raise token.mistake("a sign is missing before this number. Write * or ^.")
    if (
        kinds[:2] == ["(", "number"]
        and kinds[2:] in ([")"], ["name", ")"])
        or (kinds[:3] == ["(", "number", ")"])
    ):
        raise token.mistake(
            "delete this if it numbers the equation, and write * if it is a factor."
        )
    lone = kinds[:3] in (["(", "name", ")"], ["(", "name", ","])
    if before.kind == "name" and token.kind == "(" and (lone or onward[1].text in ("x", "y", "t")):
        raise before.mistake(
            f"{before.text} is no function that is known, and there are no delays. Write it "
            f"without the bracket, or with * for a product, or define {before.text}(z) = ..."
        )
