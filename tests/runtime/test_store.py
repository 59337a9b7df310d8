import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from jaxcil._runtime.checkpoint import Checkpoint
from jaxcil._runtime.store import Store


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCIL_CACHE_DIR", str(tmp_path))
    return tmp_path / "atlases"


def remembered(name, value, store=None):
    return (store or Store()).remember(name, lambda: {"x": np.full(1000, value)})["x"][0]


def test_an_entry_is_computed_once_and_again_if_it_is_damaged(folder):
    assert [remembered("a-0", 1), remembered("a-0", 2), remembered("b-0", 3)] == [1, 1, 3]
    for number, size in enumerate([4000, 0], 4):
        os.truncate(folder / "a-0.npz", size)
        assert [remembered("a-0", number), remembered("a-0", 9)] == [number] * 2


def test_two_writers_leave_one_whole_entry(folder):
    together = threading.Barrier(4)

    def compute():
        together.wait(60)
        return {"x": np.ones(10**6)}

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: Store().remember("a-0", compute), range(4)))
    assert os.listdir(folder) == ["a-0.npz"] and remembered("a-0", 2) == 1


def test_the_limit_drops_what_was_used_longest_ago_and_a_killed_writers_part(folder, monkeypatch):
    monkeypatch.setenv("JAXCIL_CACHE_GB", "2e-5")  # which holds two
    remembered("a-0", 1), remembered("b-0", 2)
    for name in (".c-0.npz.1234.partial", "notes.txt"):
        (folder / name).write_bytes(bytes(9000))
    for path in folder.iterdir():
        os.utime(path, (1, 1))
    remembered("a-0", 0), remembered("c-0", 3)
    assert sorted(os.listdir(folder)) == ["a-0.npz", "c-0.npz", "notes.txt"]


def test_without_a_cache_the_checkpoint_keeps_the_work(folder, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXCIL_CACHE_GB", "0")
    assert [remembered("a-0", value) for value in (1, 2)] == [1, 2] and not folder.exists()
    assert [remembered("a-0", v, Store(Checkpoint(tmp_path, "run"))) for v in (3, 4)] == [3, 3]


def test_unfinished_work_reaches_a_host_with_another_cache(tmp_path, monkeypatch):
    remembered("part-0", 1, Store(Checkpoint(tmp_path, "run")))
    monkeypatch.setenv("JAXCIL_CACHE_DIR", str(tmp_path / "another"))
    store = Store(Checkpoint(tmp_path, "run"))
    assert [remembered(name, 2, store) for name in ("part-0", "whole-0")] == [1, 2]
    store.keep_only("whole-0")
    assert [path.name for path in tmp_path.glob("*.npz")] == ["saved-whole-0.run.npz"]


def test_a_cache_that_cannot_be_written_is_said_once_and_stops_nothing(folder, capsys):
    folder.touch()
    store = Store()
    assert [remembered(name, 1, store) for name in ("a-0", "b-0")] == [1, 1]
    assert capsys.readouterr().err.count("without the cache") == 1


def test_a_limit_that_is_no_number_is_refused(monkeypatch):
    monkeypatch.setenv("JAXCIL_CACHE_GB", "2 GB")
    with pytest.raises(ValueError, match="JAXCIL_CACHE_GB must be a number"):
        Store()
