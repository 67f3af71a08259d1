"""Keeps the linear algebra libraries from slowing each other down."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


def blas_threads(size: int = 0) -> AbstractContextManager[object]:
    """One thread, unless the matrices are of a `size` that repays more.

    NumPy, SciPy and finufft each bring a thread pool that spins while it waits. Code that goes back
    and forth between them on small matrices runs up to ten times slower with threads than without.
    """
    import scipy.linalg  # noqa: F401  (so that its pool exists to be limited)

    return nullcontext() if size > 1500 else _controller().limit(limits=1, user_api="blas")
