"""Small files that declare huge arrays. `benchmarks/resources.py limits` times their refusal."""

import sys
import tracemalloc

import numpy as np
import pytest
from bombs import BOMBS
from small import output_of, start_python

from jaxcil import read_patterns


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_each_is_refused_under_a_cap_on_memory_before_jax_is_loaded(tmp_path):
    for name, write in BOMBS.items():
        write(tmp_path / name)
    code = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
import jaxcil._cli
sys.stderr = sys.stdout
for path in sys.argv[1:]:
    sys.argv = ["jaxcil", "infer", "brusselator", path]
    try:
        jaxcil._cli.main()
    except SystemExit:
        assert "jax" not in sys.modules, path
"""
    out = output_of(start_python(code, *(tmp_path / name for name in BOMBS)))
    for name, line in zip(BOMBS, out.splitlines(), strict=True):
        assert name in line and "limit" in line


def test_patterns_are_counted_too():
    with pytest.raises(ValueError, match="20,001 patterns, and the limit is 20,000"):
        read_patterns(np.broadcast_to(np.arange(8.0), (20_001, 1, 8, 8)))


def test_a_tables_memory_follows_its_numbers(tmp_path):
    y, x = np.indices((400, 400))
    points = np.c_[x.ravel(), y.ravel(), np.random.default_rng(0).random(x.size)]
    for name, rows in ("small.csv", points[:1600]), ("large.csv", points):
        np.savetxt(tmp_path / name, rows, "%g", ",", header="x,y,u", comments="")
    read_patterns(tmp_path / "small.csv")
    tracemalloc.start()
    try:
        assert read_patterns(tmp_path / "large.csv").shape == (1, 1, 400, 400)
        assert tracemalloc.get_traced_memory()[1] < 7 * points.nbytes
    finally:
        tracemalloc.stop()


def test_arrays_are_counted_together_before_any_is_copied():
    with pytest.raises(ValueError, match="with the 2 before it.*limit is 400,000,000"):
        read_patterns([np.broadcast_to(np.arange(12_000.0), (12_000, 12_000))] * 3)
