import mne
import numpy as np
import picard
import pytest

from farfield.separation._infomax import infomax
from farfield.separation._whitening import find_rank, make_whitening


def mixture(sub_gaussian=0, size=8, count=20_000):
    rng = np.random.default_rng(0)
    sources = rng.laplace(size=(size, count))
    sources[:sub_gaussian] = rng.uniform(-2, 2, (sub_gaussian, count))
    data = rng.normal(size=(size, size)) @ sources * 1e-5
    return make_whitening(data).apply(data)


def cross_talk(ours, theirs):
    """The largest share of any other component in each of ours."""
    gain = np.sort(np.abs(ours @ np.linalg.inv(theirs)), axis=1)
    return (gain[:, -2] / gain[:, -1]).max()


def loss(unmixing, white):
    y = white @ unmixing.T
    return 2 * np.logaddexp(y / 2, -y / 2).mean(axis=0).sum() - np.linalg.slogdet(unmixing)[1]


@pytest.mark.parametrize("extended", [False, True])
def test_agrees_with_picard(extended):
    white = mixture(sub_gaussian=3 if extended else 0)
    density = "tanh" if extended else picard.densities.Tanh({"alpha": 0.5})
    options = {"ortho": False, "whiten": False, "extended": extended, "random_state": 0}
    theirs = picard.picard(white.T.astype(float), density, **options)[1]
    ours = infomax(white, extended=extended)
    assert ours.converged
    assert cross_talk(ours.unmixing, theirs) < 2e-3


def test_loss_is_no_higher_than_mnes_on_real_eeg(data):
    raw = mne.io.read_raw_eeglab(data / "eeg/test_raw.set", preload=True, verbose="error")
    samples = raw.crop(0, 90).filter(1, None, verbose="error").get_data()
    white = make_whitening(samples).apply(samples)
    theirs = mne.preprocessing.infomax(
        white.astype(float), extended=False, use_bias=False, random_state=0, verbose="error"
    )
    assert loss(infomax(white).unmixing, white) <= loss(theirs, white) + 1e-6


def test_a_rhythm_in_step_with_the_interleaved_parts_does_not_mislead():
    rng, time = np.random.default_rng(3), np.arange(20_000)
    sources = rng.laplace(size=(6, len(time)))
    sources[0] = 0.1 * sources[0] + 20 * (time % 256 == 0)
    sources[1] = 0.05 * sources[1] + np.sin(2 * np.pi * time / 8 + 0.3)
    data = (mixing := rng.normal(size=(6, 6))) @ sources
    whitening = make_whitening(data)
    fit = infomax(whitening.apply(data), extended=True)
    truth = np.linalg.inv(mixing) / sources.std(axis=1)[:, None]
    assert fit.converged
    # The likelihood has optima at 0.023 and 0.069. Rounding decides, and Picard ends at the second.
    assert cross_talk(fit.unmixing @ whitening.matrix, truth) < 0.08


def test_says_when_it_has_not_converged():
    assert not infomax(mixture(), max_iter=1).converged


def test_core_count_does_not_change_the_result(monkeypatch):
    white = mixture(size=16, count=40_000)
    results = []
    for cores in ("1", "2"):
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        results.append(infomax(white).unmixing)
    np.testing.assert_array_equal(*results)


def test_full_rank_whitening_is_zca():
    data = np.random.default_rng(1).normal(size=(5, 5)) @ mixture(size=5).T
    values, vectors = np.linalg.eigh(np.cov(data, bias=True))
    zca = vectors / np.sqrt(values) @ vectors.T
    np.testing.assert_allclose(make_whitening(data).matrix, zca, atol=1e-8)


def test_rank_sees_through_rounding():
    data = np.random.default_rng(2).normal(size=(12, 5000)) * 50
    covariance = np.cov(np.rint(data - data.mean(axis=0)))
    assert find_rank(covariance) == 12
    assert find_rank(covariance, np.eye(12) / 12) == 11
    assert find_rank(np.cov(np.rint(data)), np.eye(12) / 12) == 12
