"""Turn the errors of other libraries' readers into ours."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager

import mne

from farfield._errors import InputError


@contextmanager
def decoding(what: str) -> Iterator[None]:
    """Keep a reader quiet, and replace its errors, which may quote the header or a path."""
    try:
        with mne.use_log_level("error"):
            yield
    except InputError:
        raise
    except Exception as error:
        # A full or failing disk is the server's fault, and must not be blamed on the file.
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise
        raise InputError(
            f"The {what} is damaged and cannot be decoded. Copy or export it again."
        ) from None
