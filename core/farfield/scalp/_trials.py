"""Trials on ever more epochs, by the matched filter and by the paper's ICA."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from farfield._types import Floats, Ints, Progress
from farfield.preprocessing._load import Signals
from farfield.results._scalp import IcaMethod, Order, Trial, TrialComponent
from farfield.scalp import _paper
from farfield.scalp._detector import Detection, Detector, detect
from farfield.scalp._layout import Layout
from farfield.separation._decompose import Solver


@dataclass(frozen=True)
class IcaTrial:
    trial: Trial
    candidates: list[_paper.Candidate]


def orders(kept: Ints, amplitudes: Floats) -> dict[Order, Ints]:
    """Order the triggers `kept` by time and, where amplitudes are known, the largest first."""
    found: dict[Order, Ints] = {"unsorted": kept}
    if len(amplitudes):
        found["sorted"] = kept[np.argsort(-amplitudes[kept], kind="stable")]
    return found


def epoch_counts(count: int, most: int) -> list[int]:
    """Count up in steps of 10 epochs, or of a multiple of 10 that gives at most `most` steps."""
    steps = count // _paper.STEP
    return [_paper.STEP * k for k in range(steps, 0, -max(1, -(-steps // most)))][::-1]


def matched_trial(
    detector: Detector, samples: Ints, order: Order, layout: Layout, alpha: float, seed: int
) -> tuple[Trial, Detection]:
    """Test one set of triggers with the matched filters."""
    found = detect(detector, samples, np.random.default_rng(seed))
    trial = Trial(
        method="matched_filter",
        order=order,
        n_epochs=len(samples),
        validated=found.p_value <= alpha,
        electrode=layout.peak(found.values),
        p_value=found.p_value,
    )
    return trial, found


def running_means(signals: Signals, samples: Ints, counts: Sequence[int]) -> Iterator[Floats]:
    """Yield the mean (channels, times) of the first epochs, for each count."""
    offsets = _paper.epoch_offsets(signals.timeline.sfreq_hz)
    total = np.zeros((len(signals.data), len(offsets)))
    for done, count in zip([0, *counts], counts, strict=False):
        for sample in samples[done:count]:
            total += signals.data[:, sample + offsets]
        yield total / count


def _component(rank: int, one: _paper.Candidate, layout: Layout) -> TrialComponent:
    return TrialComponent(
        name=f"IC{rank}",
        kurtosis=round(one.kurtosis, 2),
        electrode=layout.peak(one.values),
        latency_ms=None if one.latency_s is None else round(one.latency_s * 1e3, 1),
        validated=one.cause is None,
        cause=one.cause,
    )


def ica_trials(
    signals: Signals,
    samples: Mapping[Order, Ints],
    counts: Sequence[int],
    methods: Sequence[IcaMethod],
    layout: Layout,
    expert_control: bool,
    progress: Progress,
) -> list[IcaTrial]:
    """Run the paper's ICA and validation for every order, count of epochs and method."""
    trials: list[IcaTrial] = []
    for order, own in samples.items():
        for count, average in zip(counts, running_means(signals, own, counts), strict=True):
            for method in methods:
                progress(len(trials) / (len(samples) * len(counts) * len(methods)), "trials")
                found = _paper.extract(average, signals.timeline.sfreq_hz, layout, Solver(method))
                kept = _paper.under_expert_control(found) if expert_control else found
                components = [_component(k, one, layout) for k, one in enumerate(kept, 1)]
                trial = Trial(
                    method=method,
                    order=order,
                    n_epochs=count,
                    validated=components[0].validated,
                    electrode=components[0].electrode,
                    components=components,
                    ic1_replaced=len(kept) < len(found),
                )
                trials.append(IcaTrial(trial, kept))
    return trials
