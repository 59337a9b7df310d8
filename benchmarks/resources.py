"""Wall time and peak memory of whole jobs, each in a fresh process.

Usage: resources.py [scale] [inspect] [limits] [readers] [largest] [many]
"""

import json
import multiprocessing
import sys
import tempfile
from pathlib import Path

import darkroom
import matplotlib
import numpy as np
import scipy.fft
from bombs import BOMBS
from formats import FORMATS, LARGEST
from harness import WORK, case, measure, table
from PIL import Image

JOB = """
import json, time, jaxcil
model = jaxcil.models.Brusselator()
def timed(call):
    start = time.perf_counter()
    call()
    return round(time.perf_counter() - start, 1)
{}
"""
FIT = """
def fit(data, **settings):
    seen, method = jaxcil.Observation(continuum=False), jaxcil.methods.Emulated(**settings)
    jaxcil.infer(model, data, observation=seen, method=method, progress=False)
fit(one := jaxcil.simulate(model).patterns)  # which compiles"""
SCALE = {
    "simulate 1,000, then 10,000": """
jaxcil.simulate(model)
print(json.dumps([timed(lambda: jaxcil.simulate(model, n)) for n in (1000, 10000)]))""",
    "infer from 100 patterns, then 1,000": FIT
    + """
data = jaxcil.simulate(model, 1000, key=1).patterns
print(json.dumps([timed(lambda: fit(data[:n])) for n in (100, 1000)]))""",
    "budget of 6,000 simulations for one pattern, then 60,000": FIT
    + """
print(json.dumps([timed(lambda: fit(one, simulations=n)) for n in (6000, 60000)]))""",
    "SCIL with six norms: simulating, then a whole evaluation": """
printed = jaxcil.methods.SCIL(printed=True)
cost = jaxcil.cil.cost(model, jaxcil.simulate(model, key=1).patterns, method=printed)
cost({}, 0).block_until_ready()
simulating = timed(lambda: jaxcil.simulate(model, 1000))
print(json.dumps([simulating, timed(lambda: float(cost({}, 1)))]))""",
}


def scale():
    rows = []
    for label, code in SCALE.items():
        run = case(f"resources/{label.split()[0]}", lambda: measure("-c", JOB.format(code)))
        rows.append([label, ", ".join(map(str, json.loads(run["output"]))), f"{run['GB']:.2f}"])
    table(["Brusselator", "Seconds", "GB"], rows)


def labyrinth(shape, length, rng):
    waves = np.hypot(*np.ix_(*(np.arange(n) / (2 * n) for n in shape)))
    field = scipy.fft.idctn(rng.normal(size=shape) * np.exp(-((8 * (waves * length - 1)) ** 2)))
    return darkroom.unit(np.tanh(field / field.std()))


def write_large_pictures(folder):
    rng, size = np.random.default_rng(0), (6000, 4000)
    dish = Image.new("L", (1500, 1000))
    dish.paste(darkroom.in_a_dish(labyrinth((800, 800), 40, rng), rng), (250, 0))
    wide = labyrinth((1000, 1500), 15, rng)
    for label, grey in {"dish": dish, "wide view": darkroom.exposed(wide, rng)}.items():
        tinted = np.asarray(grey.resize(size))[..., None] * np.float32([0.9, 0.8, 0.6])
        tinted += 8 * rng.random(tinted.shape, np.float32)
        Image.fromarray(np.uint8(tinted)).save(folder / f"{label}.jpg", quality=90)
    field = np.asarray(Image.fromarray(np.uint8(255 * wide)).resize(size))
    Image.fromarray(matplotlib.colormaps["jet"](field, bytes=True)).save(folder / "jet.png")


def inspect():
    folder = WORK / "large"
    folder.mkdir(parents=True, exist_ok=True)
    if not (folder / "jet.png").exists():
        # In a process of its own, since a child's peak memory starts at its parent's.
        (writer := multiprocessing.Process(target=write_large_pictures, args=[folder])).start()
        writer.join()
    rows = []
    for path in sorted(folder.iterdir()):
        with tempfile.TemporaryDirectory() as scratch:
            words = ["-m", "jaxcil", "inspect", path, "--out", f"{scratch}/shown.png"]
            run = case(f"resources/inspect-{path.stem}", lambda: measure(*words))
        rows.append([path.name, f"{run['seconds']:.1f}", f"{run['GB']:.2f}"])
    table(["`jaxcil inspect` on 24 megapixels", "Seconds", "GB"], rows)


CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
sys.argv, sys.stderr = ["jaxcil", "infer", "brusselator", sys.argv[1]], sys.stdout
import jaxcil._cli
try:
    jaxcil._cli.main()
except SystemExit:
    pass
"""


def limits():
    rows = []
    for label, write in BOMBS.items():
        with tempfile.TemporaryDirectory() as scratch:
            write(path := Path(scratch, label))
            run = case(f"resources/limits-{label}", lambda: measure("-c", CAPPED, path))
        rows.append([label, f"{run['seconds']:.2f}", "limit" in run["output"]])
    table(["`jaxcil infer` in 1 GB of address space", "Seconds", "Refused as over a limit"], rows)


READ = """
import json, re, sys, time, warnings, jaxcil
warnings.simplefilter("ignore")
peak = lambda: int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e3
jaxcil.read_patterns(sys.argv[1])  # a small one, which loads the libraries
before, start = peak(), time.perf_counter()
size = jaxcil.read_patterns(sys.argv[2]).nbytes / 1e6
print(json.dumps([time.perf_counter() - start, peak() - before, size]))
"""


def read(name, values):
    """Seconds, the megabytes that reading adds at its peak, and those of the result."""

    def run():
        with tempfile.TemporaryDirectory() as scratch:
            paths = [Path(scratch, f"{size}-{name}") for size in ("small", "large")]
            for words in zip(paths, (1024, values)):
                (writer := multiprocessing.Process(target=FORMATS[name], args=words)).start()
                writer.join()
            return measure("-c", READ, *paths)

    return json.loads(case(f"resources/read-{name}-{values}", run)["output"])


def readers():
    rows = []
    for name in FORMATS:
        usual = (
            10**5
            if name.endswith("xlsx")
            else 10**6
            if "csv" in name or "asc" in name
            else 4 * 10**6
        )
        cells = [
            "{:.1f} s, {:.0f} MB for {:.0f}".format(*read(name, n)) for n in (usual, 10 * usual)
        ]
        rows.append([name, f"{usual:,}", *cells])
    table(["File", "Pixels", "That size", "Ten times"], rows)


def largest():
    rows = [[k, f"{n:,}", "{:.0f} s, {:.0f} MB".format(*read(k, n))] for k, n in LARGEST.items()]
    table(["At the limit", "Pixels", "Reading"], rows)


def write_photographs(folder):
    rng = np.random.default_rng(0)
    for number in range(34):
        grey = darkroom.exposed(labyrinth((300, 400), 25, rng), rng).resize((4000, 3000))
        grey.convert("RGB").save(folder / f"{number}.jpg", quality=90)
    grey.resize((20_000, 20_000)).convert("RGB").save(folder.with_suffix(".jpg"))


def many():
    folder = WORK / "photographs"
    if not folder.with_suffix(".jpg").exists():
        folder.mkdir(parents=True, exist_ok=True)
        (writer := multiprocessing.Process(target=write_photographs, args=[folder])).start()
        writer.join()
    with tempfile.TemporaryDirectory() as scratch:
        shown = ["-m", "jaxcil", "inspect", "--overwrite", "--out", f"{scratch}/shown.png"]
        fit = FIT + "\nfit(jaxcil.simulate(model, 20_000, key=1).patterns)"
        jobs = {
            "inspect 34 photographs of 12 megapixels": [*shown, folder],
            "inspect one of 400 megapixels": [*shown, folder.with_suffix(".jpg")],
            "simulate and fit 20,000 patterns": ["-c", JOB.format(fit)],
        }
        runs = {k: case(f"resources/{k}", lambda: measure(*x)) for k, x in jobs.items()}
    rows = [[k, f"{run['seconds']:.0f}", f"{run['GB']:.1f}"] for k, run in runs.items()]
    table(["Job", "Seconds", "GB"], rows)


if __name__ == "__main__":
    parts = {"scale": scale, "inspect": inspect, "limits": limits}
    parts |= {"readers": readers, "largest": largest, "many": many}
    for part in sys.argv[1:] or parts:
        parts[part]()
