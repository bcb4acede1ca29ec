"""The `coherence` job: directed links between sources or channels."""

import numpy as np

from farfield._types import part_of
from farfield.connectivity._coherence import check_signal_count, link_signals
from farfield.connectivity._params import CoherenceParams
from farfield.results._coherence import CoherenceResult
from farfield_jobs._context import Context
from farfield_jobs._kind import JobKind
from farfield_jobs._signals import SignalInputs, check_signals, read_signals


def _check(context: Context, params: CoherenceParams) -> None:
    check_signal_count(check_signals(context, params, params.components))


def _run(context: Context, params: CoherenceParams) -> CoherenceResult:
    signals = read_signals(context, params, params.components, part_of(context.progress, 0, 0.2))
    linked = link_signals(signals, params, part_of(context.progress, 0.2, 0.95))
    for name, arrays in (("windows.npz", linked.windows), ("spectra.npz", linked.spectra)):
        if arrays is not None:
            np.savez(context.artifact(name), allow_pickle=False, **arrays)
    return linked.result


KIND = JobKind(
    name="coherence",
    summary="Find which sources or channels are coupled, at what lag, and which leads.",
    inputs=SignalInputs,
    params=CoherenceParams,
    result=CoherenceResult,
    run=_run,
    check=_check,
    example={"inputs": {"sources": "<separation job id>"}, "params": {"method": "h2"}},
)
