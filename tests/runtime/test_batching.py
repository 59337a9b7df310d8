import dataclasses
import itertools
import socket
import threading
import time

import jax
import numpy as np
import pytest
from small import LINE, ON_GRID, SQUARE, output_of, start_python

import jaxcil
from jaxcil._features.vector import Features
from jaxcil._problem.problem import pose
from jaxcil._runtime import batching, cores


def test_virtual_devices_give_the_same_patterns(tmp_path):
    code = """
import sys, jax, numpy as np, jaxcil, small
assert jax.device_count() == 3
direct = jaxcil.simulate(small.LINE, 29, key=2).patterns
traced = jax.jit(lambda key: jaxcil.simulate(small.LINE, 29, key=key).patterns)(2)
np.save(sys.argv[1], [direct, traced])
"""
    output_of(start_python(code, tmp_path / "out.npy", JAX_NUM_CPU_DEVICES="3"))
    for patterns in np.load(tmp_path / "out.npy"):
        np.testing.assert_allclose(patterns, jaxcil.simulate(LINE, 29, key=2).patterns, atol=1e-3)


def test_a_device_that_lags_is_waited_for():
    code = """
import time, jax, numpy as np
from jaxcil._runtime import batching

def lagging(_, x):
    return jax.pure_callback(lambda x: time.sleep(3 * int(x == 15)) or x, x, x)

def total(x):
    return batching.map_items(lagging, None, x, item_size=1).sum()

print(total(x := np.arange(16, dtype="f4")), jax.jit(total)(x))
"""
    waits = ("warn_stuck", "terminate")  # which are 20 and 40 s by default
    impatient = " ".join(f"--xla_cpu_collective_call_{w}_timeout_seconds=1" for w in waits)
    process = start_python(code, JAX_NUM_CPU_DEVICES="2", XLA_FLAGS=impatient)
    assert output_of(process).split() == ["120.0"] * 2


@pytest.mark.parametrize(
    ("membership", "files", "expected"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        (
            "4:cpu,cpuacct:/a",
            {"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("4:cpu:/a", {"cpu/a/cpu.cfs_quota_us": "-1", "cpu/a/cpu.cfs_period_us": "100000"}, 64),
    ],
)
def test_threads_keep_to_a_containers_quota(membership, files, expected, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(cores, "_GROUPS", tmp_path)
    monkeypatch.setattr(cores, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(cores, "visible_cores", lambda: 64)
    assert cores.cores() == expected
    threads = batching.map_on_cores(lambda _: time.sleep(0.01) or threading.get_ident(), range(20))
    assert len(set(threads)) <= expected


def test_two_processes_share_a_fit_and_one_writes(tmp_path):
    code = """
import sys, jax
port, rank, folder = sys.argv[1:]
jax.distributed.initialize(f"127.0.0.1:{port}", 2, int(rank), cluster_detection_method="deactivate",
                           coordinator_bind_address=f"127.0.0.1:{port}")
import os, time, numpy as np, jaxcil, small
from jaxcil._runtime import batching, hosts
# A collective gives up on a late host, so none may start until that has arrived.
replicator, _ = hosts._replicator, jax.devices()
hosts._replicator = lambda: os.stat(f"{folder}/arrived-1") and replicator()
time.sleep(3 * int(rank))
open(f"{folder}/arrived-{rank}", "w").close()
double = lambda x: batching.map_items(lambda _, x: 2 * x, None, x, item_size=1).sum()
assert double(np.arange(5.0)) == jax.jit(double)(np.arange(5.0)) == 20
data = jaxcil.simulate(small.LINE, 3, key=2).patterns
method = jaxcil.methods.Emulated(simulations=900, chains=2, steps=50)
fit = jaxcil.infer(small.LINE, data, prior={"B": (6, 9)}, method=method, features=["moments"],
                   observation=small.ON_GRID, checkpoint=folder + "/run")
fit.save(f"{folder}/fit-{rank}.nc")
print("result", data.std(), fit.map["B"])
"""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    processes = [start_python(code, port, rank, tmp_path) for rank in (0, 1)]
    try:
        (out0, err0), (out1, err1) = (process.communicate(timeout=300) for process in processes)
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0, 0], err0 + err1
    first, second = (list(map(float, out.split("result")[1].split())) for out in (out0, out1))
    assert first == second
    assert first == pytest.approx(
        [jaxcil.simulate(LINE, 3, key=2).patterns.std(), LINE.B], rel=0.01
    )
    assert "Fitting" in err0 and "Fitting" not in err1
    assert [path.name for path in tmp_path.glob("*.nc")] == ["fit-0.nc"]


def test_every_batch_size_shares_one_program_on_an_accelerator(monkeypatch):
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    monkeypatch.setattr(batching, "_LARGEST_CHUNK", 8)
    traces = []

    def double(_, x):
        traces.append(x)
        return 2 * x

    for count in (1, 3, 8, 21):
        found = batching.map_items(double, None, np.arange(count), item_size=1)
        np.testing.assert_array_equal(found, 2 * np.arange(count))
    assert len(traces) == 1


@pytest.mark.filterwarnings("error:Explicitly requested dtype")
@pytest.mark.parametrize("tolerance", [1e-4, 1e-6], ids=["float32", "float64"])
def test_a_chunk_returns_to_the_host_once_and_measured(tolerance, monkeypatch):
    data, prior = jaxcil.simulate(LINE, 2).patterns, {"B": (6, 9)}
    (problem,) = pose(LINE, data, prior, ON_GRID, None, tolerance, None)
    features = Features(("moments",), LINE.components, LINE.smooth, LINE.grid.shape, None)
    simulator = dataclasses.replace(problem.simulator, features=features)
    items = {"B": np.linspace(7, 8, 11)}, np.asarray(jax.random.split(jax.random.PRNGKey(0), 11))
    expected, returns, done = simulator.many(*items), [], []
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    widths = itertools.chain([8], itertools.cycle([8, 16, 4]))  # as the stages' sizes might give
    monkeypatch.setattr(batching, "_chunk_size", lambda size: next(widths))
    monkeypatch.setattr(batching, "gather", lambda x: returns.append(x) or jax.device_get(x))
    found = simulator.many(*items, advance=done.append)
    assert len(returns) == 2 and done == [8, 3]
    assert found.features.dtype == expected.features.dtype == np.float32
    np.testing.assert_allclose(found.features, expected.features, rtol=0.02, atol=0.02)


def test_the_accelerator_path_gives_the_same_patterns(monkeypatch):
    expected = jaxcil.simulate(SQUARE, 5, t_end=20, rtol=1e-5).patterns
    monkeypatch.setattr(batching, "on_cpu", lambda: False)
    monkeypatch.setattr(batching, "_LARGEST_CHUNK", 2)
    np.testing.assert_allclose(
        jaxcil.simulate(SQUARE, 5, t_end=20, rtol=1e-5).patterns, expected, atol=0.02
    )


def scaled(factor, item):
    return factor * item


def test_an_array_that_a_float32_trace_closed_over_still_serves_in_float64():
    factor = np.array(1 / 3)
    (held := jax.jit(lambda x: x * factor))(1.0)
    with jax.enable_x64():
        found = batching.map_items(scaled, factor, np.ones(2), item_size=1)
    assert found.tolist() == [1 / 3] * 2 and held(3.0) == 1
