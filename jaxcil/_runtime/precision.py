"""Recent GPUs round the factors of a float32 product to three digits (TF32), unless told not to."""

import contextlib
from collections.abc import Iterator

import jax


@contextlib.contextmanager
def full_precision() -> Iterator[None]:
    """For every product and convolution that is traced within, a user's too. Also a decorator."""
    with jax.default_matmul_precision("highest"):
        yield
