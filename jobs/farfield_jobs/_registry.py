"""The list of job kinds."""

from typing import Any

from farfield_jobs._components import _separation
from farfield_jobs._evoked import (
    _evoked,
    _evoked_localization,
    _seeg_evoked,
    _sweep,
    _sweep_part,
)
from farfield_jobs._kind import JobKind
from farfield_jobs._links import _coherence, _comparison
from farfield_jobs._locations import _coverage, _localization
from farfield_jobs._meg import _meg_network
from farfield_jobs._pacs import _export, _retrieve
from farfield_jobs._scalp import (
    _scalp_deep_source,
    _scalp_extraction,
    _scalp_screening,
    _scalp_triggers,
)
from farfield_jobs._seeg import _epileptogenicity, _report, _seeg_network, _spikes
from farfield_jobs._truth import _score, _simulation

_ALL: list[JobKind[Any, Any]] = [
    _separation.KIND,
    _localization.KIND,
    _coherence.KIND,
    _comparison.KIND,
    _seeg_network.KIND,
    _spikes.KIND,
    _epileptogenicity.KIND,
    _evoked.KIND,
    _evoked_localization.KIND,
    _seeg_evoked.KIND,
    _sweep.KIND,
    _sweep_part.KIND,
    _coverage.KIND,
    _meg_network.KIND,
    _simulation.KIND,
    _score.KIND,
    _scalp_triggers.KIND,
    _scalp_extraction.KIND,
    _scalp_screening.KIND,
    _scalp_deep_source.KIND,
    _report.KIND,
    _export.KIND,
    _export.OBJECTS,
    _retrieve.KIND,
]

KINDS = {kind.name: kind for kind in _ALL}


def offered() -> dict[str, JobKind[Any, Any]]:
    """The kinds that users may submit."""
    return {name: kind for name, kind in KINDS.items() if not kind.step_only}
