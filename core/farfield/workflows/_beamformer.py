"""Virtual electrodes of a recording: at the peaks of the kurtosis map, or at the user's points."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from farfield._errors import InputError
from farfield._sources import Sources
from farfield._types import Floats, Progress, no_progress, part_of
from farfield.detection._foci import one_per_focus
from farfield.detection._kurtosis_peaks import FocusSearch
from farfield.detection._labels import Verdict
from farfield.detection._model import EPILEPTIC
from farfield.io.recordings._recording import MEG
from farfield.localization._lcmv import (
    STRETCH,
    kurtosis_map,
    kurtosis_stride,
    local_maxima,
    make_beamformer,
)
from farfield.localization._params import LocalizationParams
from farfield.localization._sensor_array import Content, Prepared
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._rounding import rounding_covariance
from farfield.preprocessing._selection import select_channels
from farfield.results._localization import VirtualElectrode
from farfield.results._network import to_mm
from farfield.separation._decompose import Solver, decompose
from farfield.separation._whitening import make_whitening
from farfield.workflows._localization import Localization
from farfield.workflows._mimics import find_mimics
from farfield.workflows._separation import signal_scales
from farfield.workflows._study import Study

_EDGE_S = 0.5
"""Left out at each end of a piece, where the filter's ringing would pass for spikes."""
_SAMPLES_PER_CHANNEL = 4
"""With fewer, the covariance is too rough to invert."""
_MOST_PEAKS = 40
"""The highest peaks of the kurtosis map that are checked for spikes."""
_MOST_SOURCES = 12  # more are not located, which bounds the time
_LEAST_KURTOSIS = 0.1
"""The excess kurtosis below which a peak is taken for Gaussian background."""
# The largest stretches, which are capped so that a lone artefact makes no peak.
_SPARED_STRETCHES = 2


def check_beamformer(study: Study, params: LocalizationParams) -> None:
    recording, contacts = study.recording, study.contacts
    selection = select_channels(recording, contacts, params)
    placed = study.sensor_array(selection.montage)
    placed.check(params.head(placed))
    _check_length(selection.duration_s, selection.sfreq_hz, len(selection.montage.names))


def _check_length(duration_s: float, sfreq_hz: float, n_signals: int) -> None:
    needed_s = max(_SAMPLES_PER_CHANNEL * n_signals, 8 * STRETCH) / sfreq_hz
    if duration_s < needed_s:
        raise InputError(
            f"A beamformer of {n_signals} channels takes at least {needed_s:.1f} s of continuous "
            f"recording, and there are {duration_s:.1f} s. Use a longer one."
        )


def _thinned(signals: Signals, search: FocusSearch) -> Floats:
    """Take (samples, rows) for the kurtosis: clear of filter edges, and no faster than needed."""
    timeline = signals.timeline
    highest_hz = signals.band_hz[1] if signals.band_hz else timeline.sfreq_hz
    every, edge = np.arange(timeline.bounds[-1]), int(_EDGE_S * timeline.sfreq_hz)
    samples = timeline.with_room(every, edge, edge)
    samples = samples if len(samples) >= 4 * STRETCH else every
    stride = kurtosis_stride(len(samples), timeline.sfreq_hz, highest_hz)
    to_rows, mean = search.to_rows, search.whitening.mean
    size = np.sqrt(np.mean(np.diag(to_rows @ search.whitening.covariance @ to_rows.T)))
    single, mean = (to_rows.T / size).astype(np.float32), mean.astype(np.float32)
    parts = np.array_split(samples[::stride], 1 + len(samples) // 8192)
    return np.concatenate([(signals.data[:, part].T - mean) @ single for part in parts])


def _unmixed(courses: Floats) -> Floats:
    """Replace each virtual electrode by the independent component that is most like it."""
    whitening = make_whitening(courses)
    if whitening.rank < len(courses):
        raise InputError(
            "Some virtual electrodes repeat others, so ICA cannot unmix them. Ask for fewer "
            "points or points further apart, or set unmix to false."
        )
    ica = decompose(courses, whitening, Solver())
    rows, columns = linear_sum_assignment(np.abs(ica.mixing), maximize=True)
    return ica.courses[columns] * np.sign(ica.mixing[rows, columns, None]).astype(np.float32)


def _sources(
    signals: Signals, courses: Sequence[Floats], verdicts: Sequence[Verdict], positions: Floats
) -> Sources:
    names = tuple(f"VE{k + 1}" for k in range(len(courses)))
    stacked = np.array(courses, np.float32).reshape(len(names), signals.data.shape[1])
    return Sources(
        names=names,
        courses=stacked,
        timeline=signals.timeline,
        chosen=names,
        spikes={name: one.spikes.samples for name, one in zip(names, verdicts, strict=True)},
        channels=signals.montage.names,
        positions=positions.reshape(-1, 3),
    )


def _electrode(name: str, position: Floats, kurtosis: float, verdict: Verdict) -> VirtualElectrode:
    return VirtualElectrode(
        name=name,
        position_mm=to_mm(position),
        kurtosis=round(float(kurtosis), 3),
        n_spikes=len(verdict.spikes.samples),
        reason=verdict.reason,
    )


def _at_points(
    signals: Signals, search: FocusSearch, prepared: Prepared, points: Floats
) -> Localization:
    lead = search.model.lead
    if not (inside := lead.inside(points)).all():
        raise InputError(
            f"Point {inside.argmin() + 1} of points_mm lies where no source can be modelled: "
            "outside the brain, at a sphere's centre, on a contact or far from all. Give "
            f"millimetres in the frame '{prepared.locator.frame}'."
        )
    courses, _, verdicts = zip(
        *map(search.virtual_electrode, search.beamformer.weights(lead.at(points))), strict=True
    )
    sources = _sources(signals, courses, verdicts, points)
    kurtoses = [np.mean(np.square(np.square(course)), dtype=float) - 3 for course in courses]
    electrodes = list(map(_electrode, sources.names, points, kurtoses, verdicts))
    return Localization(prepared, [], sources, virtual_electrodes=electrodes)


def _at_peaks(
    signals: Signals, search: FocusSearch, prepared: Prepared, refine: bool, progress: Progress
) -> Localization:
    lead, locator = search.model.lead, prepared.locator
    progress(0.45, "mapping kurtosis")
    spared = _SPARED_STRETCHES if refine else 0
    kurtosis = kurtosis_map(search.beamformer, lead.grid, _thinned(signals, search), spared)
    progress(0.65, "checking the peaks for spikes")
    peaks = local_maxima(kurtosis, lead.space)[:_MOST_PEAKS]
    foci = search.spiking(peaks[kurtosis[peaks] > _LEAST_KURTOSIS])
    foci = search.refined(foci) if refine else foci
    foci.sort(key=lambda one: (not one.verdict.is_epileptic, -kurtosis[one.peak]))
    foci = foci[:_MOST_SOURCES]
    found, electrodes = [], []
    for done, one in enumerate(foci):
        name, peak = f"VE{done + 1}", lead.space.points[one.peak]
        progress(0.75 + 0.25 * done / len(foci), f"locating {name}")
        located = locator(name, "lcmv", one.measured, at=None if refine else peak)
        found.append(located.judged(one.verdict.probability, one.verdict.reason))
        electrodes.append(_electrode(name, peak, kurtosis[one.peak], one.verdict))
    positions = np.array([one.source.position_mm for one in found]) / 1e3
    sources = _sources(signals, [f.course for f in foci], [f.verdict for f in foci], positions)
    return Localization(prepared, found, sources, virtual_electrodes=electrodes, kurtosis=kurtosis)


def _with_maps(sources: Sources, signals: Signals, unmix: bool) -> Sources:
    """Add the maps, by regressing the signals on all time courses together."""
    courses = _unmixed(sources.courses) if unmix and len(sources.names) > 1 else sources.courses
    inverse = np.linalg.pinv((courses @ courses.T).astype(float), rcond=1e-4, hermitian=True)
    return replace(sources, courses=courses, maps=signals.data @ courses.T @ inverse)


def beamform(
    study: Study, params: LocalizationParams, progress: Progress = no_progress
) -> Localization:
    """Scan the brain with an LCMV beamformer, and locate its spiking peaks.

    Parameters
    ----------
    study : Study
        The recording, with its contacts and anatomy if it has them.
    params : LocalizationParams
        With `points_mm`, virtual electrodes are made there, and nothing is searched or located.
    progress : callable

    Returns
    -------
    Localization
        The epileptic sources and the candidates, their time courses, and the kurtosis map.

    References
    ----------
    Van Veen et al. (1997), Kirsch et al. (2006), Coelli et al. (2023).
    """
    recording, contacts = study.recording, study.contacts
    signals = load_signals(recording, contacts, params, part_of(progress, 0, 0.3))
    _check_length(signals.timeline.duration_s, signals.timeline.sfreq_hz, len(signals.data))
    scales = signal_scales(signals)
    whitening = make_whitening(signals.data, None, scales, rounding_covariance(recording, signals))
    if whitening.rank == 0:
        raise InputError(
            "The chosen channels hold no signal. Choose others, or another time range."
        )
    progress(0.35, "making the head model")
    placed = study.sensor_array(signals.montage)
    content = Content(whitening.covariance, whitening.matrix)
    prepared = placed.prepare(params.head(placed), "dipole_scan", content, study.cache)
    model, to_rows = prepared.locator.model, prepared.locator.to_rows(len(scales))
    beamformer = make_beamformer(
        to_rows @ whitening.covariance @ to_rows.T,
        model.projector,
        params.regularization,
        2 if signals.types[0] in MEG else 3,
        params.orientation,
    )
    mimics = find_mimics(recording, contacts, signals, scales)
    search = FocusSearch(
        signals.data, signals.timeline, whitening, to_rows, model, beamformer, mimics
    )
    if params.points_mm:
        located = _at_points(signals, search, prepared, np.array(params.points_mm) / 1e3)
    else:
        located = _at_peaks(signals, search, prepared, params.refine, progress)
    assert located.sources is not None
    sources = _with_maps(located.sources, signals, params.unmix)
    doubtful = [
        one.source.name for one in located.found if (one.source.probability or 0) < EPILEPTIC
    ]
    every = (
        one_per_focus(located.found, sources, doubtful) if params.merge_phases else located.found
    )
    found = [one for one in every if one.source.name not in doubtful]
    candidates = [one for one in every if one.source.name in doubtful]
    candidates.sort(key=lambda one: -(one.source.probability or 0))
    if not params.points_mm:
        sources = replace(sources, chosen=tuple(one.source.name for one in found))
    return replace(
        located, found=found, candidates=candidates, sources=sources, warnings=signals.warnings
    )
