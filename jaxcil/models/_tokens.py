"""Equations as people type and paste them, cut into statements of plain tokens."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

MOST_CHARACTERS = 20_000
MOST_BRACKETS = 40  # inside each other
MOST_TOKENS = 1000  # in a statement

_SPELLINGS = {"-": "−–—‐‑", "*": "×∗·⋅∙•\u2062", "/": "÷∕", "'": "′’\u0307", "Δ": "∆△"}
_SPELLINGS |= {"(": "[{", ")": "]}", " in ": "∈", "sqrt ": "√", "=": "≔≡", "^": "ˆ"}
_PLAIN = {c: plain for plain, spellings in _SPELLINGS.items() for c in spellings}
_NAME = r"[^\W\d_Δ][^\WΔ]*"
_POWER = r"(?:\^\([24]\)|\^?[24](?![\d.]))?"
_TOKEN = re.compile(
    rf"""
    (?P<quotient>[∂d]\s*(?P<above>{_POWER})\s*(?P<of>{_NAME}|\({_NAME}\)|)\s*
        /\s*[∂d]\s*(?P<by>[xyt])(?P<below>{_POWER})(?!\w))
    | (?P<partial>∂_?(?P<axes>[xy]{{1,2}}|t)(?P<repeats>{_POWER}))
    | (?P<nabla>∇\s*[*.]|[∇Δ]{_POWER})
    | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>{_NAME})
    | (?P<sign>\*\*|:=|\.?[*/^]|[-+(),;=|'\n])
    | (?P<space>\s|\.(?=[ \t]*\n))
    | .
    """,
    re.VERBOSE,
)
_UNKNOWN = {
    "\\": "LaTeX is not read. Write it as in du/dt = D*lap(u) + a/(1 + u^2).",
    "\ufffd": "this letter was lost. Save the file as UTF-8.",
    "∂": "write this derivative with dx(...) or dy(...).",
    "<": "there are no conditions. Use min, max, clip or heaviside.",
    "±": "give a range, as in a = 0.1 in [0.05, 0.2].",
    ".": "a point belongs in a number. Write a function by its name alone, as exp(u).",
}
_UNKNOWN |= dict.fromkeys(">≤≥", _UNKNOWN["<"]) | {"~": _UNKNOWN["±"]}
_JOINING = ("+", "-", "*", "/", "^", "=")


class Token(NamedTuple):
    """Its `kind` is "number", "name", "derivative", or else the sign itself."""

    kind: str
    text: str
    line: int
    column: int
    onward: str  # as it was typed

    def mistake(self, message: str) -> ValueError:
        place = f"Line {self.line}, column {self.column}"
        return ValueError(f"{place}, at {self.onward!r}: {message}")

    def sign(self, kind: str) -> "Token":
        return self._replace(kind=kind, text=kind)


def statements(text: str) -> Iterator[list[Token]]:
    """A line goes on while a bracket is open, or if a sign joins it to the next."""
    if len(text) > MOST_CHARACTERS:
        raise ValueError(f"The equations are longer than {MOST_CHARACTERS:,} characters.")
    tokens, statement, opened = list(_tokens(text)), list[Token](), list[Token]()
    for token, after in zip(tokens, [*tokens[1:], None]):
        if token.kind == "(":
            opened.append(token)
        elif token.kind == ")" and not (opened and opened.pop()):
            raise token.mistake("this bracket was never opened. Delete it, or add its partner.")
        elif opened and (token.kind in ("=", ";") or after is None):
            raise opened[-1].mistake("this bracket is never closed. Add its partner.")
        if len(opened) > MOST_BRACKETS or len(statement) > MOST_TOKENS:
            raise token.mistake(
                f"an equation may have {MOST_TOKENS:,} symbols, and brackets {MOST_BRACKETS} "
                "deep. Give parts of it names of their own."
            )
        if token.kind == "\n" and statement and after is not None:
            goes_on = opened or statement[-1].kind in _JOINING or after.kind in (*_JOINING, "\n")
            if goes_on:
                continue
        if opened or token.kind not in ("\n", ";", ","):
            statement.append(token)
        elif statement:
            yield statement
            statement = []


def _tokens(text: str) -> Iterator[Token]:
    for number, typed in enumerate(unicodedata.normalize("NFC", text).splitlines(), 1):
        pieces = list(_plain(typed.partition("#")[0]))
        columns = [i for i, piece in enumerate(pieces) for _ in piece]
        for match in _TOKEN.finditer("".join(pieces)):
            start, kind, word = columns[match.start()], match.lastgroup, match[0]
            token = Token(kind or "", word, number, start + 1, typed[start : start + 20].rstrip())
            if kind is None:
                cure = "this sign has no meaning here. Delete it, or start a comment with #."
                raise token.mistake(_UNKNOWN.get(word, cure))
            if kind in ("quotient", "partial", "nabla"):
                yield from _derivatives(match, token)
            elif kind == "sign":
                yield token.sign("^" if word == "**" else word[-1])
            elif kind != "space":
                yield token


def _plain(line: str) -> Iterator[str]:
    """What each character stands for, and then the end of the line."""
    levels = [unicodedata.decomposition(c).partition(" ")[0] for c in line]
    for c, before, level, after in zip(line, ["", *levels], levels, [*levels[1:], ""]):
        dotted = unicodedata.normalize("NFD", c).endswith("\u0307")
        letters = c if c in _PLAIN else unicodedata.normalize("NFKD" if dotted else "NFKC", c)
        visible = (x for x in letters if x in _PLAIN or unicodedata.category(x) != "Cf")
        plain = "".join(_PLAIN.get(x, x) for x in visible)
        if level == "<super>":
            plain = "^(" * (before != level) + plain + ")" * (after != level)
        yield "_" * (level == "<sub>" != before and plain.isalpha()) + plain
    yield "\n"


def _derivatives(match: re.Match, token: Token) -> Iterator[Token]:
    """Each stands before what it acts on."""

    def power(text: str) -> int:
        return int(re.sub(r"\D", "", text) or 1)

    if match["quotient"]:
        if power(match["above"]) != power(match["below"]):
            raise token.mistake(_UNKNOWN["∂"])
        names = [f"d{match['by']}"] * power(match["above"])
    elif match["partial"]:
        names = [f"d{axis}" for axis in match["axes"]] * power(match["repeats"])
    elif match[0][-1] in "*.∇":
        names = ["grad" if match[0] == "∇" else "div"]
    else:
        names = ["lap"] * (power(match[0]) // (2 if "∇" in match[0] else 1))
    yield from (token._replace(kind="derivative", text=name) for name in names)
    if match["of"]:
        name = token._replace(kind="name", text=match["of"].strip("()"))
        yield from (token.sign("("), name, token.sign(")"))
