"""The software that a result depends on."""

import platform
from importlib import metadata

_PACKAGES = ("farfield", "numpy", "scipy", "numba", "mne", "edfio", "nibabel", "openmeeg")


def installed_versions() -> dict[str, str]:
    versions = {name: metadata.version(name) for name in _PACKAGES}
    return versions | {"python": platform.python_version()}
