"""Locate epileptic sources in SEEG, EEG and MEG. Research software, not a medical device.

    result = farfield.seeg_network(raw, "electrodes.tsv", frame="mni")
    result.sources[0].position_mm
    result.save_report("report.html")

The names in `__all__` are the public library. Every module below is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from farfield._errors import InputError
    from farfield.io.electrodes._contacts import Contacts
    from farfield.results._coherence import CoherenceResult
    from farfield.results._markers import EpileptogenicityResult, SpikesResult
    from farfield.workflows._inputs import read_contacts
    from farfield.workflows._meg_network import meg_network
    from farfield.workflows._methods import (
        LeadField,
        compute_h2,
        detect_spikes,
        epileptogenicity_index,
        fit_ica,
        seeg_lead_field,
    )
    from farfield.workflows._result import NetworkResult
    from farfield.workflows._scalp_deep_source import DeepSourceResult, scalp_deep_source
    from farfield.workflows._seeg_evoked import SeegEvokedResult, seeg_evoked
    from farfield.workflows._seeg_network import seeg_network

__all__ = [
    "CoherenceResult",
    "Contacts",
    "DeepSourceResult",
    "EpileptogenicityResult",
    "InputError",
    "LeadField",
    "NetworkResult",
    "SeegEvokedResult",
    "SpikesResult",
    "compute_h2",
    "detect_spikes",
    "epileptogenicity_index",
    "fit_ica",
    "meg_network",
    "read_contacts",
    "scalp_deep_source",
    "seeg_evoked",
    "seeg_lead_field",
    "seeg_network",
]

_HOMES = {
    "CoherenceResult": "results._coherence",
    "Contacts": "io.electrodes._contacts",
    "DeepSourceResult": "workflows._scalp_deep_source",
    "EpileptogenicityResult": "results._markers",
    "InputError": "_errors",
    "LeadField": "workflows._methods",
    "NetworkResult": "workflows._result",
    "SeegEvokedResult": "workflows._seeg_evoked",
    "SpikesResult": "results._markers",
    "compute_h2": "workflows._methods",
    "detect_spikes": "workflows._methods",
    "epileptogenicity_index": "workflows._methods",
    "fit_ica": "workflows._methods",
    "meg_network": "workflows._meg_network",
    "read_contacts": "workflows._inputs",
    "scalp_deep_source": "workflows._scalp_deep_source",
    "seeg_evoked": "workflows._seeg_evoked",
    "seeg_lead_field": "workflows._methods",
    "seeg_network": "workflows._seeg_network",
}
"""Each name's module. It is imported on first use, because MNE and Numba take seconds."""

if not TYPE_CHECKING:  # a type checker would take any misspelt name for valid

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'farfield' has no attribute {name!r}")
        return getattr(import_module(f"farfield.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
