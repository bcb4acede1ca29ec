"""Time one piece of work in a process of its own."""

import multiprocessing
import resource
import signal
import sys
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

Work = Callable[[], Any]


@dataclass(frozen=True)
class Timing:
    seconds: float
    peak_bytes: int
    """Of the whole process, with its imports and its input."""
    value: Any = None
    stopped: bool = False


class OverdueError(Exception):
    """Raised inside work whose time is up. Work that catches it returns how far it came."""

    def variable(self, function: str, name: str) -> Any:
        """A local variable of an interrupted function, or `None` if it had none yet."""
        frames = [frame for frame, _ in traceback.walk_tb(self.__traceback__)]
        scopes = [frame.f_locals for frame in frames if frame.f_code.co_name == function]
        return scopes[-1].get(name) if scopes else None


def _interrupt(*_: object) -> None:
    raise OverdueError


def _time(prepare: Callable[..., Work], args: tuple[Any, ...], limit_s: float) -> Timing:
    mne.set_log_level("error")
    work = prepare(*args)
    signal.signal(signal.SIGALRM, _interrupt)
    began = time.perf_counter()
    signal.setitimer(signal.ITIMER_REAL, limit_s)
    value = work()
    left_s = signal.setitimer(signal.ITIMER_REAL, 0)[0]
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak_bytes = peak if sys.platform == "darwin" else 1024 * peak
    return Timing(seconds, peak_bytes, value, stopped=bool(limit_s and not left_s))


def in_child(prepare: Callable[..., Work], *args: Any, limit_s: float = 0) -> Timing:
    """Time the function that `prepare(*args)` returns. A limit of 0 is none."""
    # A child of the fork server does not inherit this process's peak of memory.
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        timing = pool.submit(_time, prepare, args, limit_s).result()
    print(f"  {prepare.__name__}: {timing.seconds:.2f} s", flush=True)
    return timing


def product_rate() -> float:
    """Operations a second in a float32 matrix product on all cores, at best."""
    square, seconds = np.ones((3072, 3072), np.float32), []
    for _ in range(5):
        began = time.perf_counter()
        np.matmul(square, square.copy())
        seconds.append(time.perf_counter() - began)
    return 2 * len(square) ** 3 / min(seconds)
