"""How long the commands take on a photograph, as whole processes. Nothing else should be running.

Usage: atlases.py FIRST_SEED
"""

import sys
import tempfile

import grown
from harness import case, measure, table

COMMANDS = {
    "infer": "infer brusselator {picture}",
    "compare all": "compare all {picture}",
    "demo": "demo",
    "infer with another prior": "infer brusselator {picture} --fit A=3:7 --fit B=5:10",
}


def runs(command, picture):
    """The first finds every cache empty, Matplotlib's too."""
    with tempfile.TemporaryDirectory() as folder:
        words = "-m", "jaxcil", *command.format(picture=picture).split(), "--out"
        caches = {"JAXCIL_CACHE_DIR": folder, "MPLCONFIGDIR": folder}
        return {k: measure(*words, f"{folder}/{k}", **caches) for k in ("first", "later")}


if __name__ == "__main__":
    picture, rows = grown.specimen("Brusselator", False, int(sys.argv[1]))[0], []
    for label, command in COMMANDS.items():
        found = case(f"atlases/{label}", lambda: runs(command, picture))
        rows.append([label, *(f"{found[k]['seconds']:.1f}" for k in ("first", "later"))])
        rows[-1].append(f"{found['first']['GB']:.1f}")
    table(["", "The first time, s", "Later, s", "GB"], rows)
