"""What commands do first: read the settings, and set up logs and signals."""

import os
import signal
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from farfield_store._errors import SetupError
from farfield_store._logs import log_as_json

if TYPE_CHECKING:
    from farfield_store._settings import Settings


def load_settings(**given: Any) -> "Settings":
    from pydantic import ValidationError

    from farfield_store._settings import Settings

    try:
        return Settings(**{name: value for name, value in given.items() if value is not None})
    except ValidationError as error:
        faults = [f"FARFIELD_{str(e['loc'][0]).upper()}: {e['msg']}." for e in error.errors()]
        raise SetupError(" ".join(faults)) from None


def server_settings(**given: Any) -> "Settings":
    from farfield_store._settings import ensure_writable_caches

    log_as_json()
    settings = load_settings(**given)
    ensure_writable_caches(settings)
    return settings


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Prepare to compute in this process, in a folder that is erased afterwards.

    Enter it before NumPy is imported.
    """
    from farfield_store._settings import ensure_writable_caches

    interrupt_on_signals()
    # As in a worker: the number of BLAS's threads changes the rounding.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    with tempfile.TemporaryDirectory(prefix="farfield-") as folder:
        ensure_writable_caches(load_settings(data_dir=Path(folder)))
        yield Path(folder)


def interrupt_on_signals() -> None:
    """Unwind as on Ctrl-C, also where a shell started us in the background with SIGINT ignored."""
    signal.signal(signal.SIGINT, signal.default_int_handler)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
