"""Spread NumPy work over the cores that this process may use."""

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, Protocol, TypeVar

from threadpoolctl import ThreadpoolController

T = TypeVar("T")
U = TypeVar("U")

_LOOK_AGAIN_S = 0.1


class Mapper(Protocol):
    def __call__(self, work: Callable[[T], U], items: Sequence[T], /) -> list[U]: ...


_count_jobs: Callable[[], int] | None = None


def share_cores(count_jobs: Callable[[], int] | None) -> None:
    """From now on, divide the cores by the number of jobs that run on this machine."""
    global _count_jobs
    _count_jobs = count_jobs


def _all_cores() -> int:
    """The cores at hand, or fewer where `OMP_NUM_THREADS` says so."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(1, min(cores or 1, int(limit)) if limit.isdigit() else cores or 1)


def core_count() -> int:
    """This process's share of the cores, at this moment."""
    return max(1, _all_cores() // (_count_jobs() if _count_jobs else 1))


@cache
def _libraries() -> Any:
    return ThreadpoolController()


class _Turns:
    """Lets as many items run at once as the share allows. It changes as jobs come and go."""

    def __init__(self) -> None:
        self._running = 0
        self._changed = threading.Condition()

    def take(self, work: Callable[[T], U], item: T) -> U:
        with self._changed:
            while self._running and self._running >= core_count():
                self._changed.wait(_LOOK_AGAIN_S)
            self._running += 1
        try:
            return work(item)
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify()


@contextmanager
def threads() -> Iterator[Mapper]:
    """A `map` with a thread for each core of this process's share. BLAS keeps to one meanwhile.

    Results come in the items' order, so a sum over them does not depend on the core count.
    """
    turns = _Turns()
    with _libraries().limit(limits=1), ThreadPoolExecutor(_all_cores()) as pool:
        yield lambda work, items: list(pool.map(partial(turns.take, work), items))
