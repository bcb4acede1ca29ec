"""The `spikes` job: events and rates for each channel or source."""

from collections.abc import Sequence

from farfield.detection._spike_rates import (
    SpikeCounts,
    SpikesParams,
    check_spike_band,
    count_in_channels,
    count_in_sources,
)
from farfield.report._spike_rates import render_spikes
from farfield.report._tsv import write_tsv
from farfield.results._markers import SpikesResult
from farfield_jobs._context import Context, StoredJob
from farfield_jobs._kind import JobKind
from farfield_jobs._signals import SignalInputs, check_signals, sources_of

_RATES = ("n_spikes", "rate_per_min", "n_gamma_spikes", "gamma_rate_per_min")


def _check(context: Context, params: SpikesParams) -> None:
    check_signals(context, params, params.components)
    check_spike_band(params)


def _band_of(job: StoredJob) -> Sequence[float] | None:
    """The filter of the job that first read the recording."""
    earlier = job.inputs.get("sources")
    return _band_of(earlier) if isinstance(earlier, StoredJob) else job.params.get("band_hz")


def _write_tables(context: Context, counts: SpikeCounts) -> None:
    events = sorted(
        (t, c.name) for c, own in zip(counts.channels, counts.times_s, strict=True) for t in own
    )
    write_tsv(
        context.artifact("events.tsv"),
        ["onset", "duration", "trial_type", "channel"],
        ((time_s, 0, "spike", name) for time_s, name in events),
    )
    write_tsv(
        context.artifact("rates.tsv"),
        ["channel", *_RATES],
        ((c.name, *(getattr(c, field) for field in _RATES)) for c in counts.result.channels),
    )


def _run(context: Context, params: SpikesParams) -> SpikesResult:
    if context.has("sources"):
        job = context.job("sources")
        counts = count_in_sources(sources_of(job, params.components), _band_of(job), params)
    else:
        recording, contacts = context.recording(), context.contacts_if_any()
        counts = count_in_channels(recording, contacts, params, context.progress)
        context.progress(0.9, "Drawing the report")
        page = render_spikes(
            counts, recording, contacts, params.model_dump(mode="json"), context.provenance
        )
        context.artifact("report.html").write_text(page, encoding="utf-8")
    _write_tables(context, counts)
    return counts.result


KIND = JobKind(
    name="spikes",
    summary="Detect interictal spikes, and give their times and rates for each channel or source.",
    inputs=SignalInputs,
    params=SpikesParams,
    result=SpikesResult,
    run=_run,
    check=_check,
    example={
        "inputs": {"recording": "<recording id>", "electrodes": "<electrodes id>"},
        "params": {"montage": "bipolar"},
    },
)
