"""Choosing among the channels or the columns of one array."""

from .measurement import Unusable
from .stored import WITH_VARIABLE, Stored, Wanted

_COLOURS = ("red", "green", "blue")


def chosen_channels(stored: Stored, wanted: Wanted) -> Stored:
    """By `variable`, as names or as numbers from 1, or else by the names of the components."""
    asked = wanted.variables if wanted.variable else []
    if asked and set(asked) <= {*_COLOURS, *"123"} and _is_in_colour(stored):
        stored = stored._replace(axes=stored.axes[:-1] + "c", names=_COLOURS, jpeg=None)
    if stored.axes.count("c") != 1:
        return stored
    axis = stored.axes.index("c")
    count = stored.values.shape[axis]
    names = stored.names if len(stored.names) == count else ("",) * count
    matched = wanted.names and set(wanted.names) <= set(filter(None, names))
    if not asked and matched and wanted.names != names:
        asked = list(wanted.names)
        stored = stored.noting(f"its channels were matched to {', '.join(asked)} by name")
    if wanted.variable and wanted.variable in names:  # which may hold a comma
        asked = [wanted.variable]
    if not asked or count == 1:
        return stored
    known = {str(i + 1): i for i in range(count)} | {
        name: i for i, name in enumerate(names) if name
    }
    if not set(asked) <= known.keys():
        listing = ", ".join(name or str(i) for i, name in enumerate(names, 1))
        raise Unusable(
            f"it has no channel {wanted.variable!r}. Choose from {listing}, with {WITH_VARIABLE}."
        )
    return stored._replace(values=stored.values.take([known[word] for word in asked], axis))


def _is_in_colour(stored: Stored) -> bool:
    return stored.axes.endswith("s") and "c" not in stored.axes and stored.values.shape[-1] > 2
