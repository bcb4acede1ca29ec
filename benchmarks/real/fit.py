"""Fit the model that judges spikes, and write its numbers into the package.

Run as `python -m benchmarks.real.fit`, with FARFIELD_TEST_DATA set. Each normal recording is
separated as it is, with an artefact added, and four times with spikes added. Every time course
that the separation asks about is an example. Beside the model of all patients, one is written for
each fold, fitted without that fold's patients: `benchmarks.real.accuracy` judges with those.
"""

import json
import tempfile
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from scipy import optimize, signal
from scipy.special import expit

from benchmarks.parallel import in_parallel
from benchmarks.real.recordings import FOLDS, Normal, fold_of, normal_names, real_shapes
from farfield._types import Floats
from farfield.detection._measures import Measures
from farfield.detection._model import MODEL_FILE, TERMS, SpikeModel, term_values
from farfield.simulation import _normal
from farfield.simulation._seeg import add_source
from farfield.simulation._shapes import ShapeName, drawn_shapes
from farfield_jobs._local import run_locally

FOLD_MODELS = Path(__file__).with_name("fold_models.json")

_CASES = ("normal", "artefact", "clear", "weak", "any", "any")
_ARTEFACTS = (_normal.pops, _normal.muscle, _normal.heartbeat, _normal.blinks, _normal.pops)
_DRAWN: tuple[ShapeName, ...] = ("spike", "sharp_wave", "polyspike")
# Epilepsy found in normal brain is the worse error, so recordings without spikes weigh more.
_PRIOR_ODDS = 2 / 3
_RIDGE = 0.003


@dataclass(frozen=True)
class Example:
    values: Floats
    is_epileptic: bool
    fold: int


def _samples(normal: Normal, index: int, case: int) -> tuple[Floats | None, Floats | None]:
    """The samples of a case, if they differ from the file's, and its spikes' time course."""
    kind, rng = _CASES[case], np.random.default_rng([0, index, case])
    if kind == "normal":
        return None, None
    if kind == "artefact":
        data, make = normal.background.data.copy(), _ARTEFACTS[index % len(_ARTEFACTS)]
        values: Floats = rng.normal(size=len(data)) ** 3
        if make is _normal.pops:
            values = normal.background.montage[
                :, rng.choice(normal.background.montage.nonzero()[1])
            ]
        course = make(data.shape[1], normal.sfreq_hz, rng)
        add_source(data, data.std(axis=1), values, course, rng.uniform(3, 15))
        return data, None
    stock = [*real_shapes().values(), *(drawn_shapes(name, rng) for name in _DRAWN)]
    size_sd = {"clear": 6, "weak": 3}.get(kind) or np.exp(rng.uniform(np.log(2.5), np.log(12)))
    per_minute = np.exp(rng.uniform(np.log(7), np.log(160))) if kind == "any" else 15
    shapes = stock[(4 * index + case) % len(stock)]
    data, _, course = normal.with_spikes(shapes, size_sd, per_minute, rng)
    return data, course


def examples_of(task: tuple[int, int]) -> list[Example]:
    """All time courses of a case without spikes, or the one that shows the added spikes best."""
    name = normal_names()[task[0]]
    normal, seen = Normal.read(name), list[Measures]()
    data, truth = _samples(normal, *task)

    def note(model: SpikeModel, measures: Measures) -> float:
        seen.append(measures)
        return -100  # so that no earlier model steers the search

    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.object(SpikeModel, "log_odds", note),
        mock.patch.object(SpikeModel, "objections", lambda *_: []),
        mock.patch("farfield.detection._pursuit._ROUNDS", 1),
    ):
        inputs: dict[str, Any] = normal.inputs(Path(folder), data)
        if data is not None:  # the slow search among dipoles is needed only for its false finds
            del inputs["electrodes"]
        run_locally("separation", inputs, {"band_hz": [1, 80]}, folder=Path(folder))
    if truth is not None:
        peaks = signal.find_peaks(np.abs(truth), 0.4)[0]
        near = 0.12 * normal.sfreq_hz
        seen = [m for m in seen if np.mean(np.abs(m.events[:, None] - peaks).min(1) < near) > 0.6]
        seen = sorted(seen, key=lambda one: one.prominence)[-1:]
    return [Example(term_values(one), truth is not None, fold_of(name)) for one in seen]


def fit(examples: Sequence[Example]) -> SpikeModel:
    """Logistic regression, with each weight held to the sign that an epileptologist gives it.

    The probability is that of a recording which was `_PRIOR_ODDS` times as likely to hold spikes
    as not.
    """
    values = np.array([one.values for one in examples])
    truth = np.array([one.is_epileptic for one in examples])
    weights = np.where(truth, _PRIOR_ODDS * 2 / (len(_CASES) - 2), 1)
    typical = np.median(values[truth], axis=0)
    design = np.c_[np.ones(len(values)), values - typical]

    def loss(numbers: Floats) -> tuple[float, Floats]:
        odds, shrunk = design @ numbers, np.r_[0, numbers[1:]]
        total = weights @ np.logaddexp(0, np.where(truth, -odds, odds)) + _RIDGE * shrunk @ shrunk
        return total, (weights * (expit(odds) - truth)) @ design + 2 * _RIDGE * shrunk

    signs = [(None, None), *((0, None) if t.speaks_for else (None, 0) for t in TERMS.values())]
    numbers = optimize.minimize(loss, np.zeros(design.shape[1]), jac=True, bounds=signs).x
    return SpikeModel(
        intercept=round(numbers[0] - numbers[1:] @ typical, 3),
        weights=dict(zip(TERMS, numbers[1:].round(3).tolist(), strict=True)),
        typical=dict(zip(TERMS, typical.round(3).tolist(), strict=True)),
    )


def write_models(examples: Sequence[Example]) -> None:
    model = fit(examples)
    folds = [fit([one for one in examples if one.fold != fold]) for fold in range(FOLDS)]
    MODEL_FILE.write_text(json.dumps(asdict(model), indent=2) + "\n")
    FOLD_MODELS.write_text("[\n" + ",\n".join(json.dumps(asdict(one)) for one in folds) + "\n]\n")
    print(f"{len(examples)} time courses, {sum(one.is_epileptic for one in examples)} epileptic")
    for name, weight in model.weights.items():
        others = [one.weights[name] for one in folds]
        print(f"{name:14}{weight:7.2f}   in the folds {min(others):.2f} to {max(others):.2f}")


def main() -> None:
    tasks = [(index, case) for index in range(len(normal_names())) for case in range(len(_CASES))]
    write_models([one for found in in_parallel(examples_of, tasks) for one in found])


if __name__ == "__main__":
    main()
