"""The tests and fits, against closed forms and SciPy."""

import numpy as np
import pytest
from scipy import optimize, stats

from farfield.stats._flips import FLIPS, flip_test
from farfield.stats._lfdr import lfdr_threshold
from farfield.stats._trends import find_changepoint, slope


def test_local_fdr_finds_the_threshold_of_a_known_mixture():
    rng = np.random.default_rng(0)
    scores = np.r_[rng.normal(size=98_000), rng.normal(5, 1, 2000)]

    def excess(z):
        null = 0.98 * stats.norm.pdf(z)
        return null / (null + 0.01 * stats.norm.pdf(z, 5)) - 0.2

    assert lfdr_threshold(scores, 0.2) == pytest.approx(optimize.brentq(excess, 2, 6), abs=0.15)
    assert lfdr_threshold(rng.uniform(-1, 1, 5000), 0.2) == np.inf
    assert lfdr_threshold(np.zeros(50), 0.2) == np.inf


def test_flips_agree_with_the_exact_test():
    values = np.random.default_rng(1).normal(0.4, 1, 12)
    exact = stats.permutation_test((values,), np.sum, permutation_type="samples").pvalue
    test = flip_test(lambda s: np.abs(s @ values)[:, None], 12, np.random.default_rng(0))
    assert len(test.null) == FLIPS
    assert test.p_values[0] == pytest.approx(exact, abs=0.02)


def test_flips_hold_the_family_wise_rate_although_they_stop_early():
    rng = np.random.default_rng(2)

    def alarm(noise):
        return flip_test(lambda s: np.abs(s @ noise), 20, rng, 0.1).p_values.min() <= 0.1

    assert 0.05 < np.mean([alarm(noise) for noise in rng.normal(size=(200, 20, 30))]) < 0.16


def test_changepoint_and_bic():
    noise = np.random.default_rng(3).normal(0, 0.01, 30)
    bent = np.r_[np.linspace(0.6, 0.5, 12), np.full(18, 0.1)] + noise
    found = find_changepoint(bent)
    assert found.index == 12
    assert found.bic_two < found.bic_one
    residual = np.polyfit(np.arange(30), bent, 1, full=True)[1][0]
    assert found.bic_one == pytest.approx(30 * np.log(residual / 30) + 2 * np.log(30))
    straight = find_changepoint(np.linspace(0.6, 0.1, 30) + 0.01 * (-1) ** np.arange(30))
    assert straight.bic_one < straight.bic_two
    assert slope(np.arange(30.0), bent) == pytest.approx(stats.linregress(range(30), bent).slope)
    assert slope(np.ones(3), np.arange(3.0)) is None
