"""Keep BLAS to one thread, for work that is made of many small products and factorisations.

Its threads meet thousands of times in such work. While another program holds a core, each meeting waits for
the scheduler, and the whole takes tens of times longer than on one thread.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import ThreadpoolController


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context, or a decorator."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 (its BLAS is not numpy's, and must be loaded to be found)

    return ThreadpoolController()
