"""Phrases that messages share."""

from collections.abc import Iterable


def listed(items: Iterable[object], most: int = 10) -> str:
    names = list(map(str, items))
    return ", ".join(names[:most]) + " and more" * (len(names) > most)
