"""What every method of separation must do, and what is particular to JADE and SOBI."""

from typing import get_args

import numpy as np
import pytest
from scipy import signal

from farfield._errors import InputError
from farfield.separation import _decompose
from farfield.separation._decompose import Method, Solver, decompose
from farfield.separation._jade import cumulant_matrices
from farfield.separation._sobi import lagged_covariances
from farfield.separation._whitening import make_whitening
from farfield.simulation._files import write_edf
from farfield_jobs._local import run_locally

every_method = pytest.mark.parametrize("method", get_args(Method))


def mixture(channels=5, count=12_800):
    """Five sources that are super-Gaussian and differ in spectrum, so that all methods apply."""
    rng = np.random.default_rng(0)
    sparse = rng.laplace(size=(5, count)) ** 3
    poles = (-0.7, -0.3, 0.2, 0.6, 0.85)
    sources = np.array(
        [signal.lfilter([1], [1, -p], x) for p, x in zip(poles, sparse, strict=True)]
    )
    sources /= sources.std(axis=1, keepdims=True)
    return sources, rng.normal(size=(channels, 5)) @ sources * 1e-5


def separate(data, method, size=None, **solver):
    return decompose(data, make_whitening(data, size), Solver(method, **solver))


def worst_match(sources, courses):
    return np.abs(np.corrcoef(sources, courses)[: len(sources), len(sources) :]).max(axis=1).min()


@every_method
@pytest.mark.parametrize("channels", [5, 8], ids=["full rank", "rank-deficient"])
def test_recovers_the_sources_and_rebuilds_the_data(method, channels):
    sources, data = mixture(channels)
    ica = separate(data + 1e-3, method)
    assert ica.converged
    assert worst_match(sources, ica.courses) > 0.995
    np.testing.assert_allclose(ica.unmixing @ ica.mixing, np.eye(5), atol=1e-6)
    np.testing.assert_allclose(ica.courses.std(axis=1), 1, atol=1e-3)
    np.testing.assert_allclose(ica.mixing @ ica.courses, data - data.mean(1)[:, None], atol=1e-8)
    assert np.all(np.diff(np.sum(ica.mixing**2, axis=0)) <= 0)


@every_method
def test_is_repeatable_and_blind_to_unit_and_channel_order(method):
    _, data = mixture()
    first = separate(data, method)
    np.testing.assert_array_equal(first.unmixing, separate(data, method).unmixing)
    assert worst_match(first.courses, separate(data[::-1] * 1e-8, method).courses) > 0.9999


@every_method
@pytest.mark.parametrize("size", [1, 3])
def test_keeps_to_n_components(method, size):
    assert separate(mixture()[1], method, size).mixing.shape == (5, size)


@every_method
def test_says_when_it_has_not_converged(method):
    assert not separate(mixture()[1], method, max_iter=1).converged


@every_method
def test_a_recording_too_long_to_fit_whole(method, monkeypatch):
    monkeypatch.setattr(_decompose, "_MOST_FIT_SAMPLES", 2000)
    sources, data = mixture()
    assert worst_match(sources, separate(data, method).courses) > 0.98


@every_method
def test_runs_as_a_job(method, tmp_path):
    sources, data = mixture()
    path = write_edf(tmp_path / "a.edf", [f"A{k}" for k in range(1, 6)], data, 256)
    params = {"method": method, "band_hz": None, "reject": False, "refine": False}
    job = run_locally("separation", {"recording": path}, params, folder=tmp_path)
    with np.load(job.artifacts["decomposition.npz"]) as stored:
        assert worst_match(sources, stored["unmixing"] @ data) > 0.995


def test_cumulants_follow_their_definition():
    x = make_whitening(data := mixture(count=3000)[1]).apply(data).astype(float)
    c = x.T @ x / len(x)
    whole = np.einsum("ti,tj,tk,tl->ijkl", x, x, x, x) / len(x)
    whole -= sum(np.einsum(f"{pairs}->ijkl", c, c) for pairs in ("ij,kl", "ik,jl", "il,jk"))
    i, j = np.triu_indices(5)
    expected = whole[i, j] * np.where(i == j, 1, np.sqrt(2))[:, None, None]
    np.testing.assert_allclose(cumulant_matrices(x), expected, atol=1e-4)


def test_jade_separates_sub_gaussian_sources():
    rng = np.random.default_rng(1)
    sources = rng.uniform(-1, 1, (4, 5000))
    assert worst_match(sources, separate(rng.normal(size=(4, 4)) @ sources, "jade").courses) > 0.995


def test_jade_refuses_too_many_components(tmp_path):
    data = np.random.default_rng(2).laplace(size=(51, 1024)) * 1e-5
    path = write_edf(tmp_path / "a.edf", [f"A{k + 1}" for k in range(51)], data, 256)
    with pytest.raises(InputError, match="n_components to 50"):
        run_locally("separation", {"recording": path}, {"method": "jade"}, folder=tmp_path)


def test_sobi_lags_within_pieces_only():
    x = np.random.default_rng(3).normal(size=(5000, 3))
    pieces = [slice(0, 4200), slice(4200, 4205), slice(4205, 5000)]
    ours = lagged_covariances(x, pieces)
    for lag in (1, 7, 100):
        pairs = [(t, t + lag) for piece in pieces for t in range(piece.start, piece.stop - lag)]
        plain = np.mean([np.outer(x[a], x[b]) for a, b in pairs], axis=0)
        np.testing.assert_allclose(ours[lag - 1], (plain + plain.T) / 2, atol=1e-12)
