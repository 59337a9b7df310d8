"""Checks and times jaxcil on a GPU, within eight minutes and with no network.

Usage: gpu.py [--quick] [--out FOLDER]. `--quick` runs the same code on small problems, and without
a card it runs the card's code on the CPU. The figures go to gpu.json and gpu.md. The exit status is
1 if a result is wrong, or if a part fails or runs out of time.

Each job is a process of `gpu_parts`, so a crash or a hang ends that job alone. This one never
starts JAX, and takes none of the card. Jobs that are timed run one at a time, but for `--quick`,
whose times mean nothing.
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
PATIENCE = {"full": 1, "quick": 3}  # on every time limit: a quick run's only end a hang
TARGETS = {
    "card: 10,000 patterns": ("patterns a second", "at least 3,000 on an H100"),
    "card: fit, warm": ("seconds", "at most 5 on an H100"),
}
SIDES = ("card", "CPU")
SIGMAS = 5  # of a mean over patterns that have diverged


class Report:
    def __init__(self, folder):
        self.folder, self.start, self.lock = folder, time.monotonic(), threading.RLock()
        self.figures, self.failures = {}, {}
        self.results, self.digests = {}, {}

    def elapsed(self):
        return time.monotonic() - self.start

    def add(self, name, figures, failure=None):
        with self.lock:
            self.figures[name] = figures
            if failure:
                self.failures[name] = failure
            print(f"{self.elapsed():4.0f} s  {name}: {self.words(name)}", flush=True)
            self.save()

    def compare(self, name, side, result):
        with self.lock:
            (both := self.results.setdefault(name, {}))[side] = result
            if len(both) == 2:
                rows = (both[side]["rows"] for side in SIDES)
                self.add(f"{name}, against float64", *disagreement(*rows, both["CPU"]["allowed"]))

    def words(self, name):
        shown = [
            f"{k} {v:.3g}" if isinstance(v, float) else f"{k} {v}"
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


def run_job(report, size, scratch, side, job, seconds):
    """Its parts' figures and failures go to the report, as they come."""
    environment = os.environ | {
        "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
        "OPENBLAS_NUM_THREADS": "1",
        "JAX_COMPILATION_CACHE_DIR": f"{scratch}/compiled",
        "JAX_ENABLE_COMPILATION_CACHE": str(job.startswith(("atlas", "fit"))),
        "JAXCIL_CACHE_GB": "0",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0.02",
    }
    if side == "CPU":
        environment["JAX_PLATFORMS"] = "cpu"
    command = [sys.executable, HERE / "gpu_parts.py", side, job, size, scratch]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment) as process:
        allowed = min(PATIENCE[size] * seconds, PATIENCE[size] * SECONDS - report.elapsed())
        alarm = threading.Timer(max(0, allowed), process.kill)
        alarm.start()
        for line in process.stdout:
            name, figures, failure = json.loads(line)
            if "rows" in figures:
                report.compare(name, side, figures)
                continue
            if "digest" in figures:
                report.digests.setdefault(name.split(",")[0], []).append(figures.pop("digest"))
            report.add(f"{side}: {name}", figures, failure)
        process.wait()
        late = alarm.finished.is_set()
        alarm.cancel()
    if process.returncode:
        ending = "it ran out of time" if late else f"it ended with status {process.returncode}"
        report.add(f"{side}: the rest of {job}", {}, ending)


def disagreement(found, exact, allowed):
    """Rows are repeats from the same keys. Patterns may diverge, but no column may on average."""
    found, exact = np.array(found, float), np.array(exact, float)
    if found.shape != exact.shape or not np.isfinite([found, exact]).all():
        return {}, "the results differ in shape, or are not finite"
    gaps = found - exact
    limit = np.add(allowed, SIGMAS * gaps.std(axis=0, ddof=1) / np.sqrt(len(gaps)))
    share = np.max(np.abs(gaps.mean(axis=0)) / limit)
    figures = {"median difference": np.median(np.abs(gaps)), "share of the limit": share}
    return figures, "it differs" if share > 1 else None


def schedule(quick):
    """Rounds of queues of (side, job, seconds). A round's queues run side by side."""
    shares = 1 if quick else min(4, max(1, os.cpu_count() // 4))
    results = [[(side, f"results:{i}/{shares}", 150)] for side in SIDES for i in range(shares)]
    speed = [("card", "speed", 100)]
    atlas = [("card", "atlas:cold", 200), ("card", "atlas:cached", 30)]
    fits = [("card", "fit:cold", 150), ("card", "fit:cached", 60), ("card", "chain", 100)]
    rivals = [("CPU", "speed", 60), ("card", "alternatives", 100)]
    if quick:
        return [[fits + speed + rivals, atlas + results[0] + results[1]]]
    return [[speed], results, [atlas + fits + rivals]]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small problems; no card is needed")
    parser.add_argument("--out", type=Path, default=HERE / "work", help="a folder for the figures")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    report = Report(options.out)
    with tempfile.TemporaryDirectory() as scratch:

        def run(queue):
            for job in queue:
                run_job(report, "quick" if options.quick else "full", scratch, *job)

        run([("card", "machine", 60)])
        for queues in [] if report.failures else schedule(options.quick):
            with ThreadPoolExecutor(len(queues)) as pool:
                list(pool.map(run, queues))
    for name, digests in report.digests.items():  # cold, warm and in a second process
        same = len(set(digests)) == 1
        report.add(f"{name}, {len(digests)} times", {"identical": same}, None if same else "differ")
    print(f"\n{(options.out / 'gpu.md').read_text()}\nWrote gpu.md and gpu.json in {options.out}")
    return f"Failed: {'; '.join(report.failures)}" if report.failures else 0


if __name__ == "__main__":
    sys.exit(main())
