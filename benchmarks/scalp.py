"""How often a deep source is found in scalp EEG, and how often one is found that is not there.

Run as `python -m benchmarks.scalp [detection] [false_alarms] [trends] [screening]`. Real
backgrounds are read from the folder that `FARFIELD_TEST_DATA` names.
"""

import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import mne
import numpy as np

from farfield._errors import InputError
from farfield._types import Floats, no_progress
from farfield.io.recordings._recording import Channel, Recording, Segment
from farfield.preprocessing._load import Signals, load_signals
from farfield.preprocessing._params import SignalParams
from farfield.results._scalp import IcaMethod, Trial
from farfield.scalp import _detector, _paper, _screen
from farfield.scalp._layout import Layout, make_layout
from farfield.scalp._trials import epoch_counts, ica_trials, orders
from farfield.separation._whitening import make_whitening
from farfield.simulation import _scalp
from farfield.workflows._scalp_signals import ScalpParams, fitting

ALPHA = ScalpParams().alpha
METHODS: tuple[IcaMethod, ...] = ("infomax", "extended_infomax", "jade")
EDF = ("Fp1", "Fp2", "Fz", "C3", "C4", "Pz", "Oz", "T9", "T10", "FT7", "FT8", "P7", "P8")
EEGLAB = ("Fpz", "F3", "F4", "Cz", "FC5", "FC6", "T7", "T8", "P7", "P8", "Pz", "O1", "O2")
REAL = {"64-channel EDF": EDF, "EEGLAB tutorial": EEGLAB}
BACKGROUNDS = ("Simulated", *(REAL if os.environ.get("FARFIELD_TEST_DATA") else ()))


@dataclass(frozen=True)
class Case:
    layout: Layout
    data: Floats
    rate: float
    spiking: _scalp.Spiking

    def load(self, band_hz: tuple[float, float], rate: float) -> Signals:
        def read(names: Sequence[str], start_s: float, stop_s: float) -> Floats:
            rows = [self.layout.names.index(name) for name in names]
            return self.data[rows, round(start_s * self.rate) : round(stop_s * self.rate)]

        channels = tuple(Channel(name, "eeg", self.rate) for name in self.layout.names)
        whole = (Segment(0, self.data.shape[1] / self.rate),)
        params = SignalParams(channels=list(self.layout.names), band_hz=band_hz, resample_hz=rate)
        return load_signals(Recording(self.rate, channels, whole, read, tuple), None, params)


@cache
def real_background(kind: str) -> Floats:
    folder = Path(os.environ["FARFIELD_TEST_DATA"]) / "eeg"
    if kind == "EEGLAB tutorial":
        raw = mne.io.read_raw(folder / "test_raw.set", verbose="error")
        names = (folder / "test_chans.locs").read_text().split()[3::4]
    else:
        raw = mne.io.read_raw(folder / "test_edf_overlapping_annotations.edf", verbose="error")
        names = raw.ch_names
    rows = [[name.strip(".").upper() for name in names].index(n.upper()) for n in REAL[kind]]
    return raw.get_data(rows)


def cases(
    kind: str,
    amplitude_sd: float,
    runs: int,
    count: int = 100,
    duration_s: int = 150,
    rate: int = 512,
) -> Iterator[Case]:
    """A real background has its own length and rate, and only the spikes differ between runs."""
    for seed in range(1000, 1000 + runs):
        rng, names = np.random.default_rng(seed), REAL.get(kind, _scalp.ELECTRODES)
        if kind in REAL:
            background, rate = real_background(kind), 128
        else:
            background = _scalp.scalp_background(names, duration_s, rate, rng)
        peaks_s = _scalp.trigger_times(count, background.shape[1] / rate, rng)
        spiking = _scalp.mesial_spikes(names, background, rate, peaks_s, amplitude_sd, rng)
        data = background + np.outer(spiking.values, spiking.course)
        yield Case(make_layout(names), data, rate, spiking)


def matched(case: Case, trains_s: Sequence[Floats]) -> list[_detector.Detection]:
    signals, rng = case.load(_detector.BAND_HZ, _detector.RATE_HZ), np.random.default_rng(0)
    data, timeline = signals.data, signals.timeline
    detector = _detector.make_detector(data, timeline, make_whitening(data), case.layout)
    trains = [timeline.samples(train[fitting(train, timeline)]) for train in trains_s]
    return [_detector.detect(detector, samples, rng) for samples in trains]


def papers(case: Case, steps: int, methods: Sequence[IcaMethod]) -> list[Trial]:
    """Without expert control, and without rejection at 150 µV, so that the epochs are the same."""
    signals, heights = case.load(_paper.BAND_HZ, 512), case.spiking.heights
    kept, samples = (
        fitting(case.spiking.peaks_s, signals.timeline),
        signals.timeline.samples(case.spiking.peaks_s),
    )
    ordered = orders(kept, heights if steps > 1 else np.empty(0))
    trains, counts = (
        {o: samples[rows] for o, rows in ordered.items()},
        epoch_counts(len(kept), steps),
    )
    return [
        t.trial
        for t in ica_trials(signals, trains, counts, methods, case.layout, False, no_progress)
    ]


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def share(flags: Sequence[bool | None]) -> str:
    judged = [flag for flag in flags if flag is not None]
    return f"{np.mean(judged):.0%} of {len(judged)}" if judged else "no verdict"


def spoil(case: Case, rng: np.random.Generator) -> Case:
    """Add a drift, a steady rhythm, the mains, and ten artefacts of 500 µV on whole seconds."""
    times_s = np.arange(case.data.shape[1]) / case.rate
    pops = sum(
        np.exp(-(((times_s - t) / 0.03) ** 2)) for t in rng.integers(2, int(times_s[-1]), 10)
    )
    waves = [2e-3 * times_s / times_s[-1], 5e-4 * pops]
    waves += [2e-5 * np.sin(2 * np.pi * hz * times_s + rng.uniform(0, 7)) for hz in (10, 50)]
    data = case.data + rng.uniform(-1, 1, (len(case.data), len(waves))) @ waves
    return Case(case.layout, data, case.rate, case.spiking)


def detection() -> None:
    row("Background", "Spikes (SD)", "Paper's IC1", "Detected", "Right electrode")
    for kind in BACKGROUNDS:
        for amplitude_sd in (0.1, 0.25) if kind in REAL else (0.25, 0.33):
            ic1, p_values, right = [], [], []
            for case in cases(kind, amplitude_sd, 30 if kind in REAL else 60):
                found = matched(case, [case.spiking.peaks_s])[0]
                ic1.append(papers(case, 1, ["jade"])[0].validated)
                p_values.append(found.p_value)
                if found.p_value <= ALPHA:
                    right.append(
                        case.layout.peak(found.values) == case.layout.peak(case.spiking.values)
                    )
            row(
                kind,
                amplitude_sd,
                share(ic1),
                share([p <= ALPHA for p in p_values]),
                share(right),
            )


def false_alarms() -> None:
    row("Background, no source", "Irregular triggers", "Regular triggers", "Regular, spoilt")
    for kind in BACKGROUNDS:
        rng, alarms = np.random.default_rng(1), []
        for case in cases(kind, 0, 20, rate=256):
            irregular = [
                _scalp.trigger_times(100, case.data.shape[1] / case.rate, rng) for _ in range(5)
            ]
            regular = [
                rng.uniform(1, 4) + rng.uniform(0.8, 1.15) * np.arange(100) for _ in range(5)
            ]
            seconds = [2 + shift + np.arange(100.0) for shift in (0, 0.225, 0.45, 0.675, 0.8)]
            found = matched(case, irregular + regular) + matched(spoil(case, rng), seconds)
            alarms.append([one.p_value <= ALPHA for one in found])
        row(kind, *(share(part.ravel().tolist()) for part in np.hsplit(np.array(alarms), 3)))


def trends() -> None:
    trials = [
        t for case in cases("Simulated", 0.33, 10, 200, 300) for t in papers(case, 20, METHODS)
    ]
    row("Validated, unsorted", "IC1", "IC2", "IC3")
    for method in METHODS:
        own = [t for t in trials if t.method == method and t.order == "unsorted"]
        row(method, *(share([t.components[k].validated for t in own]) for k in range(3)))
    for order in ("sorted", "unsorted"):
        early = [t for t in trials if t.order == order and t.n_epochs <= 50]
        row(f"Up to 50 epochs, {order}", share([t.validated for t in early]))


def screened(case: Case) -> bool | None:
    """`None` where too little of the recording is quiet for a verdict."""
    signals = case.load(_screen.BAND_HZ, _detector.RATE_HZ)
    segments = _screen.cut_segments(signals.data, signals.timeline)
    quiet = segments[:, _screen.quiet_segments(segments)]
    try:
        _screen.check_segments(quiet.shape[1])
    except InputError:
        return None
    ranked = _screen.rank_patterns(_screen.find_patterns(quiet, case.layout, None, 0))
    return bool(ranked) and ranked[0][0] <= ALPHA


def screening() -> None:
    amplitudes = (0, 0.25, 1, 1.5, 2, 3)
    row("Found by screening, 30 spikes a minute", *(f"{sd} SD" for sd in amplitudes))
    for kind in BACKGROUNDS:
        duration_s = real_background(kind).shape[1] // 128 if kind in REAL else 600
        runs = [10 if sd else 1 if kind in REAL else 40 for sd in amplitudes]
        batches = (
            cases(kind, sd, n, duration_s // 2, duration_s, 128)
            for sd, n in zip(amplitudes, runs, strict=True)
        )
        row(f"{kind}, {duration_s} s", *(share([*map(screened, batch)]) for batch in batches))


if __name__ == "__main__":
    STUDIES = {study.__name__: study for study in (detection, false_alarms, trends, screening)}
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name]()
