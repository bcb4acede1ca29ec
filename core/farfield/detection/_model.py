"""The probability that a source's events are epileptic: a logistic model of their measures.

`python -m benchmarks.real.fit` fits the numbers in `spike_model.json`, on normal SEEG of the MNI
Open iEEG Atlas (Frauscher 2018) with and without real spikes added.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from farfield._types import Floats
from farfield.detection._measures import Measures

MODEL_FILE = Path(__file__).with_name("spike_model.json")

EPILEPTIC = 0.5
"""From this probability on, a source is epileptic."""
DOUBTFUL = 0.1
"""From this probability on, it is a candidate."""


@dataclass(frozen=True)
class Term:
    """One measure's part in the model."""

    low: float
    high: float
    """A measure counts only between these, so that no single one outweighs the rest."""
    speaks_for: bool
    """Whether a higher value speaks for epilepsy, or against it."""
    objection: str
    """What is said of events that lose most on this measure."""


TERMS = {
    "prominence": Term(1.0, 2.8, True, "they hardly rise above the background"),
    "interruption": Term(0.5, 2.4, True, "they are crests of a rhythm that was already running"),
    "abundance": Term(1.0, 5.2, True, "few of them stand clear of the background"),
    "unevenness": Term(0.2, 1.0, False, "one or two isolated waves dwarf them"),
    "slow_wave": Term(-0.2, 0.9, True, "no slow wave follows them"),
    "likeness": Term(0.0, 0.7, True, "they have no shape in common, as with bursts of muscle"),
    "bluntness": Term(0.3, 2.5, False, "they are slow, like sleep waves or blinks"),
    "pulse": Term(0.45, 0.9, False, "they come as regularly as a pulse"),
    "pop": Term(0.5, 0.65, False, "they are abrupt steps, like electrode pops"),
}


def term_values(measures: Measures) -> Floats:
    """List the measures in the order of `TERMS`, each clipped to its limits."""
    return np.array([np.clip(getattr(measures, n), t.low, t.high) for n, t in TERMS.items()])


@dataclass(frozen=True)
class SpikeModel:
    intercept: float
    weights: Mapping[str, float]
    typical: Mapping[str, float]
    """Each measure's median among real spikes, against which objections are weighed."""

    def log_odds(self, measures: Measures) -> float:
        return float(self.intercept + term_values(measures) @ [self.weights[n] for n in TERMS])

    def objections(self, measures: Measures) -> list[str]:
        """Name the measures that lower the log odds most, the worst first."""
        costs = {
            name: self.weights[name] * (self.typical[name] - value)
            for name, value in zip(TERMS, term_values(measures), strict=True)
        }
        worst = sorted(costs, key=lambda name: -costs[name])
        return [name for name in worst[:2] if costs[name] > max(0, costs[worst[0]] / 2)]


@cache
def spike_model() -> SpikeModel:
    return SpikeModel(**json.loads(MODEL_FILE.read_text(encoding="utf-8")))
