"""The `jaxcil` command. Unlike the library, it owns its process and may configure JAX."""

import os
import sys
from pathlib import Path
from typing import Annotated

import jax
import typer

from .commands import app


@app.callback()
def _start(
    distributed: Annotated[
        bool, typer.Option("--distributed", help="Join the other processes of a SLURM or MPI job.")
    ] = False,
) -> None:
    """Which parameters of a pattern-forming PDE made this pattern?"""
    if distributed:
        jax.distributed.initialize()


def main() -> None:
    os.environ.setdefault("MPLBACKEND", "agg")
    _cache_compilations()
    try:
        app()
    except (ValueError, TypeError, OSError) as error:
        if os.environ.get("JAXCIL_TRACEBACK"):
            raise
        typer.echo(f"jaxcil: {error}", err=True)
        sys.exit(1)


def _cache_compilations() -> None:
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxcil"
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:  # a read-only home only costs time
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
