import os

os.environ["MPLBACKEND"] = "agg"
# The tests run two at a time, and BLAS threads that spin would slow the other worker down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gc
import importlib
import shutil
import sys

import jax
import pytest

# Folders and files whose tests are brief, unless they are marked as long.
BRIEF = {"grids", "models", "solvers", "files", "pictures", "observation", "features"}
BRIEF |= {f"test_{name}" for name in ("initial", "stability", "batching", "costs", "continuum")}
BRIEF |= {f"test_{name}" for name in ("edits", "own_models")}

OWN_MODEL = """
import jaxcil

class Line(jaxcil.models.Brusselator):
    grid: jaxcil.Grid = jaxcil.Grid(48)
    t_end: float = 30.0
"""


def pytest_configure(config):
    """Compiling takes longer than running these small models. The demo in CI is fully optimised."""
    brief = config.option.markexpr == "brief"
    flags = [
        f"--xla_backend_optimization_level={0 if brief else 1}",
        "--xla_llvm_disable_expensive_passes=true",
        "--xla_cpu_parallel_codegen_split_count=1",
    ]
    if brief and jax.__version_info__ < (0, 11):  # a flag that XLA does not know ends the process
        flags.append("--xla_cpu_use_fusion_emitters=false")
    os.environ.setdefault("XLA_FLAGS", " ".join(flags))
    gc.set_threshold(200_000)  # tracing makes millions of lasting objects, which it walks in vain
    # Workers, subprocesses and later runs share their compiled code. --cache-clear drops it.
    shared = {
        "jax_compilation_cache_dir": str(config.cache.mkdir("compiled")),
        "jax_persistent_cache_min_compile_time_secs": 0,
    }
    # Atlases are shared within a run, and are kept out of the user's cache.
    if not hasattr(config, "workerinput"):
        shutil.rmtree(config.cache.mkdir("atlases"))
        importlib.import_module("arviz")  # workers would race to write the day's stamp file
    os.environ["JAXCIL_CACHE_DIR"] = str(config.cache.mkdir("atlases"))
    os.environ.pop("JAXCIL_CACHE_GB", None)
    for name, value in shared.items():
        os.environ[name.upper()] = str(value)
        jax.config.update(name, value)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {item.path.parent.name, item.path.stem} & BRIEF and not item.get_closest_marker("long"):
            item.add_marker("brief")


@pytest.fixture
def float64():
    with jax.enable_x64():
        yield


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """A small fit, and its checkpoint."""
    from runs import run

    folder = tmp_path_factory.mktemp("checkpoint")
    return run(folder), folder


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `jaxcil` in this process, and gives its exit status, output and errors."""
    from jaxcil._cli import main

    monkeypatch.chdir(tmp_path)
    (tmp_path / "own.py").write_text(OWN_MODEL)

    def call(*words):
        monkeypatch.setattr(sys, "argv", ["jaxcil", *words])
        with pytest.raises(SystemExit) as ended:
            main()
        return ended.value.code, *capsys.readouterr()

    return call


@pytest.fixture
def no_simulations(monkeypatch):
    from jaxcil._problem.simulator import Solver

    monkeypatch.setattr(Solver, "solve", lambda *_: pytest.fail("Something was simulated."))
