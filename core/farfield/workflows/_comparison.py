"""Compare sources and their links with a simultaneous SEEG recording (Coelli 2023)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from farfield._errors import InputError, LimitError
from farfield._types import Floats, Ints, Progress, no_progress, part_of
from farfield.comparison._agreement import (
    Agreement,
    agreement,
    epoch_samples,
    link_courses,
    link_distance,
    spike_snr_db,
)
from farfield.comparison._clocks import Clock
from farfield.comparison._shared import Shared, share_samples
from farfield.comparison._simultaneous import Origin, align_recordings, outside_grey, place_sources
from farfield.connectivity._coherence import NamedSignals
from farfield.connectivity._windows import Windows
from farfield.detection._janca import detect_spikes
from farfield.io._names import listing
from farfield.io.anatomy._anatomy import Anatomy
from farfield.io.electrodes._contacts import Contacts
from farfield.io.recordings._recording import MEG, Recording
from farfield.preprocessing._filters import Passband, filtered, resolve_band
from farfield.preprocessing._geometry import locate_montage
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import MontageKind, SignalParams
from farfield.report._comparison import Drawn
from farfield.results._channels import LeftOut
from farfield.results._comparison import (
    Alignment,
    ComparisonResult,
    LinkMatch,
    SensorSnr,
    SourceMatch,
)
from farfield.workflows._study import Study

MAX_SOURCES = 40
_FEWEST_SPIKES = 5
_FEWEST_WINDOWS = 24
_MAX_NODES = 64
"""Bounds the SEEG's links, whose number grows as the square of the channels'."""


class ComparisonParams(SignalParams):
    montage: MontageKind = "bipolar_non_contiguous"
    band_hz: tuple[float, float] | None = (1.0, 45.0)
    """The pass band, of the SEEG and the sources alike."""
    components: list[str] | None = Field(None, max_length=MAX_SOURCES)
    """The sources to compare. By default, those that their job chose."""
    offset_s: float | None = Field(None, ge=-1e7, le=1e7)
    """The time in the SEEG at which the sources' recording starts. By default, from triggers."""
    drift_ppm: float = Field(0, ge=-1000, le=1000)
    """With `offset_s`: how much faster the SEEG's clock runs."""
    spike_channels: list[str] | None = Field(None, min_length=1)
    """The channels, such as `A1-A2`, whose spikes make the epochs. By default, the one that
    spikes most."""

    @model_validator(mode="after")
    def _drift_needs_offset(self) -> Self:
        if self.drift_ppm and self.offset_s is None:
            raise ValueError("drift_ppm goes with offset_s. Give both, or neither to use triggers.")
        return self


@dataclass(frozen=True)
class _Side:
    """The sources, or the channels."""

    names: list[str]
    positions: Floats | None


@dataclass(frozen=True)
class _Links:
    matches: list[LinkMatch]
    threshold: float | None
    times_s: Floats
    courses: Floats
    """(matches, 2, windows): the sources' link, and the channels'."""
    warnings: list[str]


def compare_sources(
    given: NamedSignals,
    origin: Origin,
    study: Study,
    params: ComparisonParams,
    progress: Progress = no_progress,
) -> tuple[ComparisonResult, Drawn]:
    """Match each source with a channel of `study`, and each of their links with a link.

    Returns the answer, and the arrays behind it.
    """
    if len(given.names) > MAX_SOURCES:
        raise LimitError(f"A comparison takes {MAX_SOURCES} sources. Name fewer in 'components'.")
    recording, contacts, anatomy = study.recording, study.contacts, study.anatomy
    assert contacts is not None
    warnings: list[str] = []
    if params.offset_s is None:
        alignment, warnings = align_recordings(origin, recording)
    else:
        alignment = Alignment(by="offset", offset_s=params.offset_s, drift_ppm=params.drift_ppm)
    passband = resolve_band(given.timeline.sfreq_hz, params)
    seeg, channels = _read_seeg(recording, params, passband, contacts, anatomy, progress)
    clock = Clock(alignment.offset_s, alignment.drift_ppm / 1e6)
    courses, timeline = filtered(given.data, given.timeline, passband)
    shared = share_samples(courses, timeline, seeg.data, seeg.timeline, clock)
    placed = place_sources(origin, contacts.frame, anatomy)
    sources, half = _Side(list(given.names), placed.positions), round(timeline.sfreq_hz / 2)

    progress(0.4, "correlating sources and channels")
    marked, spikes = _spikes(shared, channels.names, params.spike_channels, half)
    samples = epoch_samples(spikes, half) if len(spikes) else np.arange(shared.timeline.bounds[-1])
    if not len(spikes):
        warnings.append(
            f"The SEEG shows fewer than {_FEWEST_SPIKES} spikes, so the correlations are over all "
            "the shared time, and there is no SNR."
        )
    found = agreement(shared.sources, shared.channels, samples, 2 * half, either_sign=True)
    progress(0.55, "correlating links")
    links = _compare_links(shared, sources, channels, found)
    progress(0.8, "measuring the spikes' SNR")
    result = ComparisonResult(
        alignment=alignment,
        duration_s=shared.timeline.duration_s,
        channels=channels.names,
        left_out=seeg.left_out,
        spike_channels=marked,
        n_spikes=len(spikes),
        frame=None if placed.positions is None else contacts.frame,
        sources=_source_matches(shared, sources, channels, found, spikes),
        threshold=_finite(found.threshold),
        links=links.matches,
        link_threshold=links.threshold,
        best_sensor=_best_sensor(origin.recording, passband, shared.timeline.times(spikes)),
        warnings=list(
            dict.fromkeys([*warnings, *placed.warnings, *seeg.warnings, *links.warnings])
        ),
    )
    return result, Drawn(
        sources.names, found.correlation, shared, spikes, links.times_s, links.courses
    )


def _read_seeg(
    recording: Recording,
    params: ComparisonParams,
    passband: Passband,
    contacts: Contacts,
    anatomy: Anatomy | None,
    progress: Progress,
) -> tuple[Signals, _Side]:
    """The located channels in grey matter, whose data are the returned signals' rows."""
    white, warnings = outside_grey(recording, contacts, anatomy)
    changes = {"band_hz": passband.band_hz, "resample_hz": passband.new_sfreq_hz}
    settings = params.model_copy(update={**changes, "exclude": [*params.exclude, *white]})
    seeg = load_signals(recording, contacts, settings, part_of(progress, 0, 0.4))
    geometry = locate_montage(seeg.montage, recording, contacts)
    weights, kept = np.abs(geometry.matrix), []
    spent = np.zeros(weights.shape[1], bool)
    for k, touched in enumerate(weights > 0):
        # A file that is already bipolar passes through the montage with its contiguous pairs.
        if params.montage != "bipolar_non_contiguous" or not (spent & touched).any():
            kept.append(k)
            spent |= touched
    middles = weights @ geometry.contacts.positions / weights.sum(axis=1, keepdims=True)
    names = [seeg.montage.names[row] for row in geometry.rows[kept]]
    reasons = {one.name: one.reason for one in seeg.left_out}
    reasons |= {name: "not in grey matter" for name in white if reasons[name] == "excluded"}
    for row, name in enumerate(seeg.montage.names):
        if name not in names:
            reasons[name] = "shares a contact" if row in geometry.rows else "no located contact"
    return replace(
        seeg,
        data=seeg.data[geometry.rows[kept]],
        left_out=[LeftOut(name=name, reason=reason) for name, reason in reasons.items()],
        warnings=[*warnings, *passband.warnings, *contacts.warnings, *seeg.warnings],
    ), _Side(names, middles[kept])


def _spikes(
    shared: Shared, names: list[str], wanted: list[str] | None, half: int
) -> tuple[list[str], Ints]:
    """The channels that mark the epochs, and their spikes; none if there are too few."""
    timeline = shared.timeline
    if unknown := [name for name in wanted or () if name not in names]:
        raise InputError(
            f"spike_channels names {listing(unknown)}, but the channels that are compared are "
            f"{listing(names, 20)}. Name some of these."
        )
    found = {
        name: timeline.with_room(detect_spikes(course, timeline), half, half)
        for name, course in zip(names, shared.channels, strict=True)
        if wanted is None or name in wanted
    }
    marked = list(found) if wanted else [max(found, key=lambda name: len(found[name]))]
    spikes = np.sort(np.concatenate([found[name] for name in marked]))
    spikes = spikes[np.diff(spikes, prepend=-half) > 0.1 * timeline.sfreq_hz]
    return (marked, spikes) if len(spikes) >= _FEWEST_SPIKES else ([], spikes[:0])


def _source_matches(
    shared: Shared, sources: _Side, channels: _Side, found: Agreement, spikes: Ints
) -> list[SourceMatch]:
    snr_db = spike_snr_db(shared.sources, shared.timeline, spikes)
    channel_snr_db = spike_snr_db(shared.channels[found.best], shared.timeline, spikes)
    distances = np.full(len(snr_db), np.nan)
    if sources.positions is not None and channels.positions is not None:
        distances = np.linalg.norm(sources.positions - channels.positions[found.best], axis=1)
    return [
        SourceMatch(
            name=sources.names[k],
            channel=channels.names[found.best[k]],
            correlation=found.score[k],
            p_value=found.p_value[k],
            significant=bool(found.significant[k]),
            distance_mm=_finite(distances[k] * 1e3),
            snr_db=_finite(snr_db[k]),
            channel_snr_db=_finite(channel_snr_db[k]),
        )
        for k in np.argsort(-found.score, kind="stable")
    ]


def _compare_links(shared: Shared, sources: _Side, channels: _Side, nodes: Agreement) -> _Links:
    second = round(shared.timeline.sfreq_hz)
    windows = Windows.along(shared.timeline, second, second, max(second // 10, 1))
    if min(len(sources.names), len(channels.names)) < 2 or len(windows.starts) < _FEWEST_WINDOWS:
        why = (
            "No links are compared: that takes two sources, two channels and "
            f"{_FEWEST_WINDOWS} windows of 1 s."
        )
        return _Links([], None, np.empty(0), np.empty((0, 2, 0)), [why])
    rows = np.sort(np.argsort(-np.abs(nodes.correlation).max(axis=0))[:_MAX_NODES])
    ours, our_pairs = link_courses(shared.sources, windows)
    theirs, their_pairs = link_courses(shared.channels[rows], windows)
    found = agreement(ours, theirs, np.arange(len(windows.starts)), 2, either_sign=False)
    order, matches = np.argsort(-found.score, kind="stable"), []
    for k in order:
        (a, b), (c, d), distance = our_pairs[k], rows[their_pairs[found.best[k]]], np.nan
        if sources.positions is not None and channels.positions is not None:
            distance = link_distance(sources.positions[[a, b]], channels.positions[[c, d]])
        matches.append(
            LinkMatch(
                sources=(sources.names[a], sources.names[b]),
                channels=(channels.names[c], channels.names[d]),
                correlation=found.score[k],
                p_value=found.p_value[k],
                significant=bool(found.significant[k]),
                distance_mm=_finite(distance * 1e3),
            )
        )
    note = f"The SEEG network is of the {_MAX_NODES} channels that correlate best with a source."
    return _Links(
        matches,
        _finite(found.threshold),
        shared.timeline.times(windows.starts + second // 2),
        np.stack([ours, theirs[found.best]], axis=1)[order],
        [note] if len(rows) < len(channels.names) else [],
    )


def _best_sensor(
    recording: Recording | None, passband: Passband, spikes_s: Floats
) -> SensorSnr | None:
    if recording is None or not len(spikes_s):
        return None
    if not any(channel.type in MEG and not channel.bad for channel in recording.channels):
        return None
    settings = SignalParams(channel_type="meg", band_hz=passband.band_hz, reject=False)
    meg = load_signals(recording, None, settings)
    snr_db = spike_snr_db(meg.data, meg.timeline, meg.timeline.samples(spikes_s))
    if np.isnan(snr_db).all():
        return None
    return SensorSnr(name=meg.montage.names[np.nanargmax(snr_db)], snr_db=np.nanmax(snr_db))


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None
