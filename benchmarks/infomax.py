"""Infomax against MNE's on the same samples: time and logistic loss.

Run as `python -m benchmarks.infomax`, on an idle machine. MNE takes several minutes.
"""

import time
from collections.abc import Callable

import mne
import numpy as np

from farfield._types import Floats
from farfield.forward._analytic import InfiniteMedium
from farfield.separation._infomax import infomax
from farfield.separation._whitening import make_whitening, moments
from farfield.simulation._seeg import Scene, background
from farfield.simulation._waveforms import bursts, spike_times, spike_train

SCENE = Scene(duration_s=600, sfreq_hz=1024)


def recording(seed: int = 0) -> Floats:
    """128 contacts on 8 shafts: Gaussian background, and at each contact bursts or spikes."""
    rng = np.random.default_rng(seed)
    tips = rng.uniform(-0.03, 0.03, (8, 1, 3))
    contacts = (tips + np.arange(16)[:, None] * [0.0035, 0, 0]).reshape(-1, 3)
    data = background(InfiniteMedium(), contacts, SCENE, rng)
    count, size = data.shape[1], data.std()
    local = np.empty_like(data)
    for k, row in enumerate(local):
        if k % 8:
            row[:] = bursts(count, SCENE.sfreq_hz, rng.uniform(4, 40), rng)
        else:
            peaks = spike_times(SCENE.duration_s, 0.5, rng)
            row[:] = spike_train(peaks, np.full(len(peaks), 8.0), count, SCENE.sfreq_hz)
    spread = np.exp(-np.linalg.norm(contacts[:, None] - contacts, axis=2) / 0.003)
    return data + (size * spread).astype(np.float32) @ local


def logistic_loss(unmixing: Floats, data: Floats) -> float:
    """The negative log likelihood of a sample under logistic sources."""
    mean, total = moments(data)[0], 0.0
    for block in np.array_split(data, 100, axis=1):
        half = unmixing @ (block - mean[:, None]) / 2
        total += 2 * np.logaddexp(half, -half).sum()
    return float(total / data.shape[1] - np.linalg.slogdet(unmixing)[1])


def ours(data: Floats) -> Floats:
    whitening = make_whitening(data)
    return infomax(whitening.apply(data)).unmixing @ whitening.matrix


def mnes(data: Floats) -> Floats:
    whitening = make_whitening(data)
    white = whitening.apply(data).astype(float)
    found = mne.preprocessing.infomax(white, extended=False, random_state=0, verbose="error")
    return np.asarray(found @ whitening.matrix)


def measure(name: str, method: Callable[[Floats], Floats], data: Floats) -> float:
    started = time.perf_counter()
    unmixing = method(data)
    seconds = time.perf_counter() - started
    print(f"{name}: {seconds:.1f} s, loss {logistic_loss(unmixing, data):.5f}", flush=True)
    return seconds


if __name__ == "__main__":
    samples = recording()
    print(f"{samples.shape[0]} channels x {samples.shape[1]} samples")
    own = measure("Farfield", ours, samples)
    print(f"ratio {measure('MNE', mnes, samples) / own:.1f}")
