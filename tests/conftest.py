import os

os.environ["MPLBACKEND"] = "agg"
# The tests run two at a time, and BLAS threads that spin would slow the other worker down.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import gc
import importlib
import shutil

import jax
import pytest

# Folders and files whose tests are brief, unless they are marked as long.
BRIEF = {"grids", "models", "solvers", "files", "pictures", "observation", "features"}
BRIEF |= {f"test_{name}" for name in ("initial", "stability", "batching", "costs", "continuum")}
BRIEF |= {f"test_{name}" for name in ("edits", "own_models")}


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
