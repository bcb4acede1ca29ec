"""The list of job kinds. Each is declared in the module that is named after it."""

from typing import Any

from farfield_jobs import (
    _coherence,
    _comparison,
    _coverage,
    _epileptogenicity,
    _evoked,
    _evoked_localization,
    _localization,
    _meg_network,
    _pacs_export,
    _pacs_retrieve,
    _report,
    _scalp_deep_source,
    _scalp_extraction,
    _scalp_screening,
    _scalp_triggers,
    _score,
    _seeg_evoked,
    _seeg_network,
    _separation,
    _simulation,
    _spikes,
    _sweep,
    _sweep_part,
)
from farfield_jobs._kind import JobKind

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
    _pacs_export.KIND,
    _pacs_export.OBJECTS,
    _pacs_retrieve.KIND,
]

KINDS = {kind.name: kind for kind in _ALL}


def offered() -> dict[str, JobKind[Any, Any]]:
    """The kinds that users may submit."""
    return {name: kind for name, kind in KINDS.items() if not kind.step_only}
