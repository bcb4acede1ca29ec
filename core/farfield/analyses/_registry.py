"""The list of job kinds."""

from typing import Any

from farfield.analyses import _coherence, _localization, _seeg_network, _separation
from farfield.analyses._kind import JobKind

_ALL: list[JobKind[Any, Any]] = [
    _separation.KIND,
    _localization.KIND,
    _coherence.KIND,
    _seeg_network.KIND,
]

KINDS = {kind.name: kind for kind in _ALL}
