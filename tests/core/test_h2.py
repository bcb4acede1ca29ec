import numpy as np
import pytest

from farfield.connectivity._graph import direction_index
from farfield.connectivity._h2 import h2_by_lag
from farfield.connectivity._windows import Coupling, Windows, slide
from farfield.preprocessing._timeline import Timeline


def plain_h2(x, y, n_bins):
    edges = np.linspace(x.min(), x.max(), n_bins + 1)
    bins = np.minimum(np.digitize(x, edges) - 1, n_bins - 1)
    filled = np.unique(bins)
    centres = (edges[filled] + edges[filled + 1]) / 2
    means = np.array([y[bins == b].mean() for b in filled])
    left = np.clip(np.searchsorted(centres, x) - 1, 0, len(filled) - 2)
    fitted = means[left] + (x - centres[left]) * (np.diff(means) / np.diff(centres))[left]
    return max(1 - ((y - fitted) ** 2).sum() / ((y - y.mean()) ** 2).sum(), 0)


@pytest.mark.parametrize(("window", "n_bins"), [(101, 6), (256, 7), (512, 8), (1023, 10)])
def test_the_kernel_agrees_with_the_definition(window, n_bins):
    rng, room = np.random.default_rng(window), 7
    signals = rng.standard_normal((4, window + 2 * room))
    signals[1] = np.roll(signals[0], 3) ** 2 + 0.3 * signals[1]
    signals[2, 50] = 40  # leaves bins empty
    signals[3] = 1e-13 * (signals[3].cumsum() + 1e4)  # tesla, with an offset
    expected = [
        [
            [plain_h2(x[room:-room], y[k : k + window], n_bins) for k in range(2 * room + 1)]
            for y in signals
        ]
        for x in signals
    ]
    np.testing.assert_allclose(h2_by_lag(signals, room), expected, atol=2e-5)


def test_a_square_is_explained_one_way_and_later():
    x = np.random.default_rng(0).uniform(-1, 1, 4000)
    signals = np.array([x, np.roll(x, 5) ** 2])
    coupling = slide(h2_by_lag, signals, Windows.along(Timeline.whole(4000, 500), 1000, 500, 20))
    assert coupling.values[:, 0, 1].min() > 0.99
    assert coupling.values[:, 1, 0].max() < 0.05
    assert (coupling.lags[:, 0, 1] == 5).all()


def test_the_direction_index_is_zero_where_its_cues_conflict():
    values = np.array([[[1, 0.8], [0.5, 1]], [[1, 0.5], [0.8, 1]]])
    lags = np.array([[[0, 4], [-4, 0]]] * 2)
    assert direction_index(Coupling(values, lags, np.empty(0))).tolist() == [
        [[0, 1], [-1, 0]],
        [[0, 0], [0, 0]],
    ]


def test_a_flat_signal_explains_nothing_and_is_not_explained():
    h2 = h2_by_lag(np.array([np.arange(300.0), np.full(300, 0.1)]), 10)
    assert not h2[1].any()
    assert not h2[:, 1].any()


def test_no_window_or_lag_reaches_across_a_joint():
    timeline = Timeline(100, np.array([0, 20.0, 30]), np.array([0, 450, 600, 820]))
    assert Windows.along(timeline, 200, 100, 10).starts.tolist() == [10, 110, 210, 610]


def test_the_thread_count_changes_nothing(monkeypatch):
    signals = np.random.default_rng(0).standard_normal((3, 20_000))
    windows = Windows.along(Timeline.whole(20_000, 100), 200, 100, 10)
    profiles = []
    for count in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", count)
        profiles.append(slide(h2_by_lag, signals, windows).profiles)
    np.testing.assert_array_equal(*profiles)
