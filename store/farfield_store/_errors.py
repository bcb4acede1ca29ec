"""Errors whose messages are written for users and operators."""

import errno


class ConflictError(Exception):
    """The request does not fit the present state. The message says what to do first."""


class SetupError(Exception):
    """The service cannot start. The message says how to mend that."""


def is_disk_full(error: Exception) -> bool:
    return isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT)
