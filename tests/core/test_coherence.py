import numpy as np
import pytest
from pydantic import ValidationError

from benchmarks.spiking_courses import background, network
from farfield._errors import InputError, LimitError
from farfield._sources import Sources, save_sources
from farfield.preprocessing._timeline import Timeline
from farfield.simulation._files import write_edf
from farfield_jobs._context import StoredJob
from farfield_jobs._local import run_locally


@pytest.fixture
def link(tmp_path):
    """Run the job on time courses named IC0, IC1 and so on."""

    def run(courses, chosen=None, role="sources", **params):
        names = tuple(f"IC{row}" for row in range(len(courses)))
        timeline = Timeline.whole(courses.shape[1], 256)
        path = tmp_path / "sources.npz"
        save_sources(path, Sources(names, courses, timeline, names if chosen is None else chosen))
        job = StoredJob(id="1", kind="separation", params={}, artifacts={"sources.npz": path})
        return run_locally("coherence", {role: job}, params, folder=tmp_path)

    return run


@pytest.mark.parametrize(
    "case",
    [
        {"sizes": (4, 12, 8)},
        {"rate": 0.2, "together": 0.7},
        {"duration": 20, "rate": 1},
        {"leakage": 0.3, "width": 0.02},
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_the_leader_comes_first_with_its_lags(link, case, seed):
    result = link(network(np.random.default_rng(seed), **case)[::-1]).result
    assert [node["name"] for node in result["nodes"]] == ["IC2", "IC1", "IC0"]
    led = {each["target"]: each for each in result["links"] if each["source"] == "IC2"}
    assert led["IC1"]["lag_ms"] == pytest.approx(20, abs=8)
    assert led["IC0"]["lag_ms"] == pytest.approx(40, abs=8)
    strengths = sum(each["strength"] for each in led.values())
    assert result["nodes"][0]["out_strength"] == pytest.approx(strengths)
    assert result["lag_ms"][0][2] == -result["lag_ms"][2][0] == led["IC0"]["lag_ms"]


@pytest.mark.parametrize("seed", range(4))
def test_independent_sources_have_no_link_and_keep_their_order(link, seed):
    courses = network(np.random.default_rng(seed), sizes=[8] * 5, lags=[0] * 5, independent=True)
    result = link(courses).result
    assert result["links"] == []
    assert [node["name"] for node in result["nodes"]] == [f"IC{row}" for row in range(5)]


@pytest.mark.parametrize("seed", range(3))
def test_zero_lag_names_no_leader(link, seed):
    result = link(network(np.random.default_rng(seed), lags=(0, 0, 0), sizes=(5, 10, 7))).result
    assert [each["direction"] for each in result["links"]] == [0, 0, 0]
    assert not any(node["out_strength"] for node in result["nodes"])
    assert "leakage" in result["warnings"][0]


def test_a_copy_and_a_flat_source_lead_nothing(link):
    course = network(np.random.default_rng(0), duration=30)[0]
    for courses in ([course, -2 * course], [course, -2 * course, 0 * course]):
        (only,) = link(np.array(courses)).result["links"]
        assert (only["lag_ms"], only["direction"]) == (0, 0)
        assert only["strength"] > 0.9


@pytest.mark.parametrize("chosen", [(), ("IC1",)])
def test_fewer_than_two_sources_give_an_empty_graph(link, chosen):
    result = link(np.ones((2, 100)), chosen, role="job").result
    assert [node["name"] for node in result["nodes"]] == list(chosen)
    assert result["links"] == []


def test_plain_averaging_is_the_mean_of_the_stored_windows(link):
    x, noise = background(np.random.default_rng(0), 2, 256 * 20, 256)
    job = link(np.array([np.roll(x, 8) + 0.5 * noise, x]), averaging="plain")
    (only,) = job.result["links"]
    with np.load(job.artifacts["windows.npz"]) as windows:
        assert only["strength"] == pytest.approx(windows["strength"].mean(0)[[0, 1], [1, 0]].max())
        assert only["direction"] == pytest.approx(windows["direction"][:, 1, 0].mean())
        assert np.diff(windows["times_s"]) == pytest.approx(1)
    assert (only["source"], only["lag_ms"]) == ("IC1", pytest.approx(31.25, abs=1))


def test_too_short_a_recording_to_test_says_so(link):
    x, other = background(np.random.default_rng(0), 2, 256 * 6, 256)
    result = link(np.array([x, np.roll(x, 8), other])).result
    assert len(result["links"]) == 1
    assert "too short" in result["warnings"][0]


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"components": ["IC7"]}, "no component IC7"),
        ({"window_s": 30}, "Lower window_s"),
        ({"window_s": 0.1, "max_lag_ms": 20}, "Raise window_s"),
        ({"max_lag_ms": 900, "window_s": 1}, "half of window_s"),
        ({"channels": ["A1"]}, "Only a recording takes channels"),
    ],
)
def test_impossible_parameters_name_their_cause(link, params, cause):
    with pytest.raises((InputError, ValidationError), match=cause):
        link(np.ones((2, 2560)), **params)


def test_too_many_signals_are_refused(link):
    with pytest.raises(LimitError, match="at most 128"):
        link(np.ones((129, 10)))


def test_channels_of_a_recording_are_linked(tmp_path):
    x, noise, other = 50e-6 * background(np.random.default_rng(0), 3, 512 * 30, 512)
    data = np.array([other, np.roll(x, 16) + 0.5 * noise, x])
    recording = write_edf(tmp_path / "r.edf", ["A1", "A2", "A3"], data, 512)
    (only,) = run_locally("coherence", {"recording": recording}, folder=tmp_path).result["links"]
    assert (only["source"], only["target"], only["lag_ms"]) == ("A3", "A2", 31.25)
    assert only["strength"] == pytest.approx(0.8, abs=0.06)
