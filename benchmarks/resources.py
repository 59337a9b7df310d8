"""Wall time and peak memory of whole jobs, each in a fresh process.

Usage: resources.py [fits] [scale]
"""

import json
import os
import subprocess
import sys
import tempfile
import time

import jax
import numpy as np
from harness import TURING, case, name, scaled, table

import jaxcil
from jaxcil._cli.arguments import BUILT_IN

JOB = """
import json, time, jaxcil
model = jaxcil.models.Brusselator()
def timed(call):
    start = time.perf_counter()
    call()
    return round(time.perf_counter() - start, 1)
{}
"""
SCALE = {
    "simulate 1,000, then 10,000": """
jaxcil.simulate(model)
print(json.dumps([timed(lambda: jaxcil.simulate(model, n)) for n in (1000, 10000)]))""",
    "infer from 1,000 patterns": """
data = jaxcil.simulate(model, 1000, key=1).patterns
print(json.dumps([timed(lambda: jaxcil.infer(model, data, progress=False))]))""",
    "SCIL with six norms: simulating, then a whole evaluation": """
cost = jaxcil.cil.cost(model, jaxcil.simulate(model, key=1).patterns, method="scil")
cost({}, 0).block_until_ready()
simulating = timed(lambda: jaxcil.simulate(model, 1000))
print(json.dumps([simulating, timed(lambda: float(cost({}, 1)))]))""",
}


def measure(*arguments, **environment):
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, *arguments], stdout=subprocess.PIPE, env=os.environ | environment
    )
    output = process.stdout.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{arguments} failed")
    return {"seconds": time.perf_counter() - start, "GB": usage.ru_maxrss / 2**20, "output": output}


def cold_and_warm(model):
    command = next(label for label, kind in BUILT_IN.items() if kind is type(model))
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/data.npy", scaled(jaxcil.simulate(model, key=1).patterns))
        words = ["-m", "jaxcil", "infer", command, f"{folder}/data.npy", "--quiet", "--out"]
        return {
            run: measure(*words, f"{folder}/{run}", JAX_COMPILATION_CACHE_DIR=f"{folder}/cache")
            for run in ("cold", "warm")
        }


def fits():
    rows = []
    for model in TURING:
        runs = case(f"resources/jax-{jax.__version__}-{name(model)}", lambda: cold_and_warm(model))
        rows.append(
            [
                name(model),
                *(f"{runs[run]['seconds']:.0f}" for run in ("cold", "warm")),
                f"{runs['cold']['GB']:.2f}",
            ]
        )
    table(
        [f"`jaxcil infer` on one pattern, JAX {jax.__version__}", "Cold, s", "Warm, s", "GB"], rows
    )


def scale():
    rows = []
    for label, code in SCALE.items():
        run = case(f"resources/{label.split()[0]}", lambda: measure("-c", JOB.format(code)))
        rows.append([label, ", ".join(map(str, json.loads(run["output"]))), f"{run['GB']:.2f}"])
    table(["Brusselator", "Seconds", "GB"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("fits", "scale"):
        {"fits": fits, "scale": scale}[part]()
