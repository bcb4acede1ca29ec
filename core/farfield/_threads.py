"""Spread NumPy work over the cores that this process may use."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")


class Mapper(Protocol):
    def __call__(self, work: Callable[[T], U], items: Sequence[T], /) -> list[U]: ...


def core_count() -> int:
    """The cores at hand, or fewer where `OMP_NUM_THREADS` says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit)) if limit.isdigit() else cores or 1)


@cache
def _libraries() -> Any:
    return ThreadpoolController()


@contextmanager
def threads() -> Iterator[Mapper]:
    """A `map` with a thread for each core. BLAS keeps to one thread meanwhile.

    Results come in the items' order, so a sum over them does not depend on the core count.
    """
    with _libraries().limit(limits=1), ThreadPoolExecutor(core_count()) as pool:
        yield lambda work, items: list(pool.map(work, items))
