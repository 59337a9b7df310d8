"""Checks and times jaxcil on a GPU, within eight minutes and with no network.

Usage: gpu.py [--quick] [--out FOLDER]. `--quick` runs the same code on small problems, and without
a card it runs the card's code on the CPU. The figures go to gpu.json and gpu.md. The exit status is
1 if a result is wrong, or if a part fails or runs out of time.

Each job is a process of `gpu_parts`, so a crash or a hang ends that job alone. This one never
starts JAX, and takes none of the card. Jobs that are timed run one at a time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

HERE = Path(__file__).parent
SECONDS = 470
TARGETS = {
    "card: 10,000 patterns": ("patterns a second", "at least 3,000 on an H100"),
    "card: fit, warm": ("seconds", "at most 5 on an H100"),
}
ROUNDING = 2e-3  # of a result's scale, which float32 and other steps may cost
SIGMAS = 5  # of a mean over patterns that have diverged


class Report:
    def __init__(self, folder):
        self.folder, self.start, self.lock = folder, time.monotonic(), threading.Lock()
        self.figures, self.failures = {}, {}

    def left(self):
        return SECONDS - (time.monotonic() - self.start)

    def add(self, name, figures, failure=None):
        with self.lock:
            self.figures[name] = figures
            if failure:
                self.failures[name] = failure
            print(f"{SECONDS - self.left():4.0f} s  {name}: {self.words(name)}", flush=True)
            self.save()

    def words(self, name):
        shown = [
            f"{k} {v:,.4g}" if isinstance(v, float) and v < 1e4 else f"{k} {v}"
            for k, v in self.figures[name].items()
        ]
        shown += ["the target for {} is {}".format(*TARGETS[name])] if name in TARGETS else []
        shown += [f"FAILED: {self.failures[name]}"] if name in self.failures else []
        return "; ".join(shown)

    def save(self):
        record = {"figures": self.figures, "failures": self.failures}
        (self.folder / "gpu.json").write_text(json.dumps(record, indent=1))
        rows = ["| Part | Figures |", "|---|---|"]
        rows += [f"| {name} | {self.words(name)} |" for name in self.figures]
        (self.folder / "gpu.md").write_text("\n".join(rows) + "\n")


def run_job(report, side, job, seconds, *options, **environment):
    """What the job's parts gave to be compared. Their figures and failures go to the report."""
    if side == "CPU":
        environment["JAX_PLATFORMS"] = "cpu"
    environment |= {"XLA_PYTHON_CLIENT_PREALLOCATE": "false", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, HERE / "gpu_parts.py", side, job, *options]
    found = {}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | environment) as process:
        alarm = threading.Timer(max(0, min(seconds, report.left())), process.kill)
        alarm.start()
        for line in process.stdout:
            name, figures, failure = json.loads(line)
            if "compare" in figures:
                found[name] = figures.pop("compare")
            if figures or failure:
                report.add(f"{side}: {name}", figures, failure)
        late = alarm.finished.is_set()
        process.wait()
        alarm.cancel()
    if process.returncode:
        ending = "ran out of time" if late else f"ended with status {process.returncode}"
        report.add(f"{side}: the rest of {job}", {}, ending)
    return found


def disagreement(found, exact):
    """Rows are repeats, from the same keys. The mean difference in each column must be small."""
    found, exact = np.array(found, float), np.array(exact, float)
    if found.shape != exact.shape or not np.isfinite([found, exact]).all():
        return {}, "the results differ in shape, or are not finite"
    scale = np.abs(exact).mean(axis=0).clip(0.1 * np.abs(exact).mean())
    gaps = (found - exact) / scale
    chance = gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps))
    bias = np.abs(gaps.mean(axis=0))
    figures = {"largest mean difference": bias.max(), "median difference": np.median(np.abs(gaps))}
    return figures, "it differs" if np.any(bias > ROUNDING + SIGMAS * chance) else None


def check_results(report, job):
    """Nothing here is timed, so it is shared out over the cores."""
    shares = min(4, max(1, (os.cpu_count() or 2) // 4))
    jobs = [(side, f"results:{i}/{shares}") for side in ("card", "CPU") for i in range(shares)]
    found = {"card": {}, "CPU": {}}
    with ThreadPoolExecutor(len(jobs)) as pool:
        for (side, _), part in zip(jobs, pool.map(lambda each: job(*each, 150), jobs)):
            found[side] |= part
    for name in filter(found["CPU"].__contains__, found["card"]):
        report.add(f"{name}, against float64", *disagreement(*(x[name] for x in found.values())))


def check_fits(report, job):
    """In a new process, again in that one, and in another that finds the compiled code."""
    found = job("card", "fit:cold", 150) | job("card", "fit:cached", 60)
    if len(found) == 3:
        same = len(set(found.values())) == 1
        report.add("one key in two processes", {"identical": same}, None if same else "fits differ")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--out", type=Path, default=HERE / "work")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    report = Report(options.out)
    with tempfile.TemporaryDirectory() as scratch:

        def job(side, name, seconds):
            cache = {
                "JAX_COMPILATION_CACHE_DIR": f"{scratch}/{side}-{name.split(':')[0]}",
                "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.02",
            }
            size = "quick" if options.quick else "full"
            return run_job(report, side, name, seconds, size, scratch, **cache)

        job("card", "machine", 60)
        if not report.failures:
            job("card", "speed", 100)
            check_results(report, job)
            check_fits(report, job)
            job("card", "chain", 90)
            job("CPU", "speed", 60)
            job("card", "alternatives", 90)
    print(f"\n{(options.out / 'gpu.md').read_text()}\nWrote gpu.md and gpu.json in {options.out}")
    return f"Failed: {', '.join(report.failures)}" if report.failures else 0


if __name__ == "__main__":
    sys.exit(main())
