import os

import numpy as np
import pytest
from small import output_of, start_python, stripes

from jaxcil._cli import compiled

_UNSET = ("JAX_COMPILATION_CACHE_DIR", "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name in _UNSET:
        monkeypatch.delenv(name)
    monkeypatch.setenv("JAXCIL_CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("share", [0, 0.5])
def test_an_entry_that_was_cut_short_is_written_anew_without_a_word(share, folder):
    code = """
from jaxcil._cli import process
with process.tuned():
    import jax
    hits = []
    jax.monitoring.register_event_listener(lambda name: hits.append(name.endswith("cache_hits")))
    print(jax.jit(lambda x: 2 * x)(21), sum(hits))
"""

    def run():
        process = start_python(code, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
        out, err = process.communicate(timeout=300)
        assert "cache" not in err
        return out.split()

    assert run() == ["42", "0"]
    (entry,) = folder.glob("*-cache")
    os.truncate(entry, int(share * entry.stat().st_size))
    assert [run(), run()] == [["42", "0"], ["42", "1"]]


def test_the_cache_keeps_what_was_used_last_within_its_limit(folder, monkeypatch):
    monkeypatch.setattr(compiled, "LIMIT", 250)
    files = {"a-cache": (9, 1), "b-cache": (2, 2), "c-cache": (3, 3), "x": (0, 0)}
    for name, (used, written) in files.items():
        (folder / name).write_bytes(bytes(100))
        os.utime(folder / name, (used, written))
    with compiled.cached():
        assert os.environ["JAX_COMPILATION_CACHE_DIR"] == str(folder)
    assert sorted(path.name for path in folder.iterdir()) == ["a-cache", "c-cache", "x"]


def test_a_folder_of_the_users_is_not_trimmed(folder, monkeypatch):
    monkeypatch.setattr(compiled, "LIMIT", 0)
    (own := folder / "own").mkdir()
    (own / "a-cache").write_bytes(bytes(100))
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", str(own))
    with compiled.cached():
        assert os.environ["JAX_COMPILATION_CACHE_DIR"] == str(own)
    assert (own / "a-cache").exists()


def test_inspect_asks_for_no_card(tmp_path):
    """JAX is told to use a card that is not there, so any call on it would fail."""
    np.save(tmp_path / "a.npy", stripes((96, 96)))
    words = "inspect", tmp_path / "a.npy", "--out", tmp_path / "a.png"
    process = start_python("from jaxcil._cli import main; main()", *words, JAX_PLATFORMS="tpu")
    assert "The wavelength is" in output_of(process)
