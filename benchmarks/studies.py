"""Studies of groups, screens and maps, on specimens from the reference solver.

Usage: studies.py FIRST_SEED [part...], from `groups`, `ridge`, `maps`, `speed` and `data`, which
only grows the specimens. `speed` should have the machine to itself.
"""

import itertools
import shutil
import sys

import darkroom
import grown
import numpy as np
import pandas as pd
import reference
import xarray as xr
from harness import WORK, case, column, measure, rms, table
from PIL import Image

import jaxcil

COLONIES, MEMBERS = 6, {"none": 24, "A": 12, "B": 12}
# Of each colony, by the change and whether the scale is stated. Each has a camera of its own.
STUDIES = {("none", True): 25, ("A", True): 8, ("B", True): 8, ("A", False): 3, ("B", False): 3}
EACH = 8  # specimens in a group
MAPS, WIDTHS = 12, (1.6, 3.2)  # of each kind; and their domain, in sides of a specimen's
MODEL, NAMES = jaxcil.models.Brusselator(), ("A", "B")


def photograph(field, camera, rng, path):
    """At any place, angle, tilt and zoom. Gives the pixel's size."""
    side, pixels = rng.uniform(1.0, 1.4), int(rng.integers(150, 200))
    seen = darkroom.cropped(field, side / grown.SIDE, pixels, rng)
    darkroom.printed(seen, darkroom.Rig(camera, rng))[0].save(path, quality=90)
    return side / pixels


def compared(seed, change, number, stated):
    rng, folder = np.random.default_rng([13, seed, ord(change[0]), number]), WORK / "study"
    folder.mkdir(parents=True, exist_ok=True)
    wild, camera, rows = rng.permutation(MEMBERS["none"]), int(rng.integers(2**31)), []
    others = wild[EACH:] if change == "none" else rng.permutation(MEMBERS[change])
    for group, kind, members in (("wild", "none", wild), ("mutant", change, others)):
        for member in members[:EACH]:
            path = folder / f"{seed}-{group}-{member}.jpg"
            size = photograph(grown.member(seed, kind, member)[0], camera, rng, path)
            rows.append({"file": path, "group": group, "pixel_size": size if stated else None})
    found = jaxcil.study(MODEL, pd.DataFrame(rows), by="group", progress=False)
    means = np.array([grown.colony(seed)[name] for name in NAMES])
    population, effects = found.population, found.effects
    return {
        "ratios": effects[["ratio", "low", "high"]].values.T.tolist(),
        "mean held": ((population["low"] < means) & (means < population["high"])).tolist(),
        "scatter held": (
            (population.scatter_low < 0.02) & (population.scatter_high > 0.02)
        ).tolist(),
        "left out": int((~found.specimens["status"].isin(["ok", "doubtful"])).sum()),
        "warnings": found.warnings,
    }


def groups(first):
    rows, results = [], []
    for (change, stated), count in STUDIES.items():
        found = [
            case(f"studies/{s}-{change}-{stated}-{i}", lambda: compared(s, change, i, stated))
            for s, i in itertools.product(range(first, first + COLONIES), range(count))
        ]
        ratio, low, high = column(found, "ratios").swapaxes(0, 1)
        truth = np.array([grown.CHANGES[name] if name == change else 1 for name in NAMES])
        shares = (low > 1) | (high < 1), (low < truth) & (truth < high)
        sizes = rms(np.log(ratio / truth)), rms(np.log(high / low) / 3.29)
        rows.append(
            [
                change + ", no scale" * (not stated),
                len(found),
                *(percent(x.mean(axis=0), 0) for x in shares),
            ]
        )
        rows[-1] += [percent(x, 1) for x in sizes]
        results += found
    header = ["Changed", "Studies", "Interval excludes 1: A, B", "Holds the truth"]
    table([*header, "RMS error", "Stated sd"], rows)
    held = [percent(column(results, f"{k} held").mean(axis=0), 0) for k in ("mean", "scatter")]
    counts = f"{column(results, 'left out').sum()} of {2 * EACH * len(results)}"
    unmixed = sum("not mixed" in " ".join(each["warnings"]) for each in results)
    table(["Mean held", "Scatter held", "Left out", "Not mixed"], [[*held, counts, unmixed]])


def spotted(seed, mutant, number):
    """A Gierer-Meinhardt specimen, in which a mutant's `mu_v` is 20% higher."""

    def make():
        rng = np.random.default_rng([15, seed, mutant, number])
        mu_v, mu_w = np.array([0.45 * 1.2**mutant, 1.0]) * rng.lognormal(0, 0.02, 2)
        return reference.pattern(reference.gierer_meinhardt(mu_v, mu_w), (170, 170), rng)[0], {}

    return grown.kept(f"spotted-{seed}-{mutant}-{number}", make)[0]


def blamed(seed, number, side):
    rng, rows = np.random.default_rng([16, seed, number]), []
    (folder := WORK / "study").mkdir(parents=True, exist_ok=True)
    for mutant, group in enumerate(("wild", "mutant")):
        for member in rng.permutation(2 * EACH)[:EACH]:
            rows.append({"file": folder / f"{group}-{member}.png", "group": group, "side": side})
            field, rig = spotted(seed, mutant, member), darkroom.Rig(seed + number, rng)
            darkroom.printed(field, rig)[0].save(rows[-1]["file"])
    model = jaxcil.models.GiererMeinhardt()
    found = jaxcil.study(model, pd.DataFrame(rows), by="group", progress=False)
    ends = found.effects[["low", "high"]].values
    return {"ends": ends.tolist(), "finding": found.findings[0]}


def ridge(first):
    rows = []
    for side in (1.0, None):
        found = [
            case(f"studies/ridge-{first}-{i}-{side}", lambda: blamed(first, i, side))
            for i in range(20)
        ]
        low, high = column(found, "ends").transpose(2, 0, 1)
        vague = sum("cannot say" in each["finding"] for each in found)
        held = ((low < [1.2, 1]) & (high > [1.2, 1])).sum()
        rows.append(
            ["Stated" if side else "Unknown", *((low > 1) | (high < 1)).sum(axis=0), vague, held]
        )
    table(["Scale; of 20", "mu_v changed", "mu_w", "Cannot say which", "Of 40 held"], rows)


def percent(shares, digits):
    return ", ".join(f"{share:.{digits}%}" for share in shares)


def flank(seed, rising):
    """A wide specimen, whose parameter `rising` climbs by 20% and falls again along it."""

    def make():
        truth = grown.colony(seed)
        values = {k: truth[k] * profile(np.arange(384) / 384) ** (k == rising) for k in NAMES}
        fields = (np.broadcast_to(values[name], (192, 384)) for name in NAMES)
        return grown.brusselator(*fields, truth["age"], np.random.default_rng(seed), WIDTHS), truth

    return grown.kept(f"flank-{seed}-{rising}", make)


def profile(along):
    return 1.2 ** (np.sin(np.pi * along) ** 2 - 0.3)


def mapped(seed, rising):
    (field, truth), rng = flank(seed, rising), np.random.default_rng([14, seed])
    wide = np.array(Image.fromarray(field).resize((576, 288), 3), float)
    picture = np.array(darkroom.printed(wide[:, :448], rng)[0])
    seen = jaxcil.Observation(pixel_size=grown.SIDE * WIDTHS[1] / 576)
    found = jaxcil.parameter_map(MODEL, picture, observation=seen, progress=False)
    truths = {k: truth[k] * profile(found.x / 576) ** (k == rising) + 0 * found[k] for k in NAMES}
    held = [
        ((found[f"{k}_low"] < x) & (x < found[f"{k}_high"])).sum() / x.count()
        for k, x in truths.items()
    ]
    correlation = float(xr.corr(found[rising], truths[rising])) if rising else np.nan
    return {"p": found.trend_p_value, "held": [float(x) for x in held], "r": correlation}


def maps(first):
    rows = []
    for rising in (None, "B"):
        seeds = range(first, first + MAPS)
        found = [case(f"studies/map-{s}-{rising}", lambda: mapped(s, rising)) for s in seeds]
        ends = "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(column(found, "r"), [0.5, 0, 1]))
        rows.append([rising or "Nothing", f"{(column(found, 'p') < 0.05).sum()} of {MAPS}"])
        rows[-1] += [percent(column(found, "held").mean(axis=0), 0), ends * bool(rising)]
    table(["Rising", "A trend is found", "Held: A, B", "Correlation: median (range)"], rows)


def speed(first):
    """As a whole command. Each picture is another view of one of the specimens."""
    jaxcil.train(MODEL).save(atlas := WORK / "brusselator.nc")
    members = [
        (s, k, i) for s in range(first, first + COLONIES) for k in MEMBERS for i in range(12)
    ]
    folder, rng, rows = WORK / "screen", np.random.default_rng(first), []
    folder.mkdir(exist_ok=True)
    for number, member in zip(range(2000), itertools.cycle(members)):
        size = photograph(grown.member(*member)[0], first, rng, folder / f"{number}.jpg")
        rows.append({"file": f"{number}.jpg", "change": member[1], "pixel_size": size})
    found = []
    for count, unstated in ((200, []), (200, ["pixel_size"]), (2000, [])):
        label = f"{count}{', no scale' * bool(unstated)}"
        shutil.rmtree(out := folder / "out", ignore_errors=True)
        pd.DataFrame(rows[:count]).drop(columns=unstated).to_csv(listed := folder / "table.csv")
        words = "-m", "jaxcil", "study", atlas, listed, "--by", "change", "--out", out
        cold = {"JAX_COMPILATION_CACHE_DIR": str(out / "compiled")}
        used = case(f"studies/speed-{label}", lambda: measure(*words, **cold))
        found.append([label, f"{used['seconds']:.0f} s", f"{used['GB']:.2f} GB"])
    table(["Pictures", "Time", "Memory"], found)


def data(first):
    for seed, kind in itertools.product(range(first, first + COLONIES), MEMBERS):
        for number in range(MEMBERS[kind]):
            grown.member(seed, kind, number)
    for seed, rising in itertools.product(range(first, first + MAPS), (None, "B")):
        flank(seed, rising)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (groups, ridge, maps, speed, data)}
    for part in sys.argv[2:] or ("groups", "ridge", "maps", "speed"):
        parts[part](int(sys.argv[1]))
