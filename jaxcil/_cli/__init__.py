"""The `jaxcil` command. Unlike the library, it owns its process and may configure JAX."""

import os
import shlex
import sys
from typing import Annotated

import typer

from .._runtime.provenance import recording
from . import process
from .commands import app

_SLOWEST_START = 1800  # seconds between the first process and the last
_WITHOUT_SIMULATIONS = ("inspect", "models")


@app.callback()
def _start(
    context: typer.Context,
    distributed: Annotated[
        bool,
        typer.Option(
            "--distributed", help="Join the other processes under SLURM, or Open MPI up to 4."
        ),
    ] = False,
) -> None:
    """Which pattern-forming PDE made this pattern, and with which parameters?"""
    context.with_resource(recording(shlex.join(["jaxcil", *sys.argv[1:]])))
    if context.invoked_subcommand in _WITHOUT_SIMULATIONS:
        process.leave_the_accelerator_alone()
    if distributed:
        import jax

        jax.distributed.initialize(initialization_timeout=_SLOWEST_START)


def main() -> None:
    with process.tuned():
        try:
            app()
        except (ValueError, TypeError, OSError) as error:
            if os.environ.get("JAXCIL_TRACEBACK"):
                raise
            typer.echo(f"jaxcil: {error}", err=True)
            sys.exit(1)
