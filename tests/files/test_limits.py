"""Small files that declare huge arrays. `benchmarks/resources.py limits` times their refusal."""

import sys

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


def test_arrays_are_counted_together_before_any_is_copied():
    with pytest.raises(ValueError, match="with the 2 before it.*limit is 400,000,000"):
        read_patterns([np.broadcast_to(np.arange(12_000.0), (12_000, 12_000))] * 3)
