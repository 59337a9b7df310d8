"""Opening a saved result, of either kind."""

import os

from . import storage
from .comparison import Comparison
from .fit import Fit


def load(path: str | os.PathLike) -> Fit | Comparison:
    """Open a saved fit or comparison. No code is run or imported from it."""
    fields = storage.read(path)
    if "fits" not in fields:
        return Fit(**fields)
    fields["fits"] = {name: Fit(**fit) for name, fit in fields["fits"].items()}
    return Comparison(**fields)
