"""Whether the columns of values in a table are components, as their names tell."""

import re

from ..measurement import Unusable
from ..stored import WITH_VARIABLE, Stored, Wanted

_TIME = re.compile(r"(?i)(?:\bt\s*=|(?<![a-z])(?:time|day|frame))[\s=_]*(\d+\.?\d*(?:e[-+]?\d+)?)")
# Words for another view of one quantity: its scatter, its count or an earlier state.
_ABOUT_ANOTHER = re.compile(
    r"(?i)(?<![a-z])(sd|st\.?d\w*|se|sem|sigma|err(or)?s?|var(iance)?|cv|ci|iqr|uncertainty|mean"
    r"|median|counts?|weights?|min|max|lower|upper|low|high|mask|valid|flag|raw|smooth(ed)?|before"
    r"|after|init(ial)?|final|start|end)(?![a-z])"
)


def meant(stored: Stored, wanted: Wanted) -> Stored:
    """The columns lie along its last axis. Of a quantity at several times, the last is taken."""
    names, asked = stored.names, wanted.variables or wanted.names
    if len(names) < 2 or not all(names) or (asked and set(asked) <= set(names)):
        return stored
    times = [float(found[1]) for name in names if (found := _TIME.search(name))]
    if len(times) == len(names) and wanted.variable not in names and wanted.axes is None:
        kept = [i for i, time in enumerate(times) if time == max(times)]
        note = f"it is a series in time, and only {', '.join(names[i] for i in kept)} was taken"
        names = tuple(re.split(r"\s*[@(\[]", _TIME.sub("", names[i]))[0].strip(" _") for i in kept)
        stored = stored._replace(values=stored.values[..., kept], names=names)
        return meant(stored.noting(*[note] * (len(kept) < len(times))), wanted)
    if wanted.variable is not None or wanted.axes is not None:
        return stored
    components = stored.axes.endswith("c") or len(names) == wanted.expected
    numbered = len({re.sub(r"[\W\d_]+", "", name) for name in names}) < len(names)
    bare = [re.sub(r"[(\[].*", "", name) for name in names]  # since a unit may be min
    # The means of two channels are two quantities.
    said = {str(found and found[0]).lower() for found in map(_ABOUT_ANOTHER.search, bare)}
    if (numbered and components) or len(said) > 1:
        raise Unusable(
            f"its columns {', '.join(names[:12])} may show one quantity, and not separate "
            f"components. Choose one with {WITH_VARIABLE}, or one for each component, with commas "
            "between."
        )
    note = f"its columns {', '.join(names)} were taken as components, in that order"
    return stored.noting(note) if components else stored
