"""Run the cases of a study quickly."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager
from multiprocessing import get_context
from typing import TypeVar
from unittest import mock

T = TypeVar("T")
U = TypeVar("U")


def in_parallel(
    run: Callable[[T], U], cases: Iterable[T], processes: int | None = None
) -> Iterator[U]:
    """The results in the cases' order. Each process keeps to one thread."""
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
        yield from pool.map(run, cases)


def without_report() -> AbstractContextManager[object]:
    """Skip drawing the SEEG report, which a study does not read."""
    return mock.patch("farfield_jobs._seeg_network.network_report", return_value="")
