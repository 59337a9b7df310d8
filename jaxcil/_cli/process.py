"""Settings of the whole process, which a library may not touch but a command may."""

import atexit
import contextlib
import gc
import importlib
import io
import os
import sys
import threading
from collections.abc import Iterator

from .._runtime.cores import cores, visible_cores
from . import compiled


@contextlib.contextmanager
def tuned() -> Iterator[None]:
    """Libraries read the environment as they load, so enter this before importing them."""
    os.environ.setdefault("MPLBACKEND", "agg")
    # The matrices are small, and idle BLAS threads spin on the cores that the simulations need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if cores() < visible_cores():
        os.environ.setdefault("PJRT_NPROC", str(cores()))  # XLA's own threads
    for stream in (sys.stdout, sys.stderr):  # whose encoding may lack a letter of a user's name
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Importing and tracing make millions of lasting objects, which the collector walks in vain.
    usual = gc.get_threshold()
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    try:
        with compiled.cached():
            yield
    finally:
        gc.set_threshold(*usual)


def preload(*modules: str) -> None:
    """Import these meanwhile, since compiling leaves part of a core idle."""

    def load() -> None:
        for module in modules:
            importlib.import_module(module)

    threading.Thread(target=load).start()


def leave_the_accelerator_alone() -> None:
    """JAX takes three quarters of a card's memory at its first use, however small."""
    os.environ["JAX_PLATFORMS"] = "cpu"
