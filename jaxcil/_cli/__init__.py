"""The `jaxcil` command. Unlike the library, it owns its process and may configure JAX."""

import os
import sys
from typing import Annotated

import typer

from . import process
from .commands import app


@app.callback()
def _start(
    distributed: Annotated[
        bool, typer.Option("--distributed", help="Join the other processes of a SLURM or MPI job.")
    ] = False,
) -> None:
    """Which pattern-forming PDE made this pattern, and with which parameters?"""
    if distributed:
        import jax

        jax.distributed.initialize()


def main() -> None:
    with process.tuned():
        try:
            app()
        except (ValueError, TypeError, OSError) as error:
            if os.environ.get("JAXCIL_TRACEBACK"):
                raise
            typer.echo(f"jaxcil: {error}", err=True)
            sys.exit(1)
