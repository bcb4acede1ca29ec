"""Evoked responses, the sweep and coverage over HTTP."""

import pytest

from tests.core.evoked_files import LATE, files, miss_mm, simulate
from tests.service.harness import refused

COLLECTIONS = {"recording": "recordings", "electrodes": "electrodes", "events": "events"}


@pytest.fixture
def inputs(client, subject, tmp_path):
    paths = files(tmp_path, *simulate(LATE))
    return {role: client.upload(subject, COLLECTIONS[role], paths[role])["id"] for role in paths}


def finish(stack, kind, inputs, params):
    job = stack.client.submit(kind, inputs, params)["id"]
    stack.client.wait(job)
    assert "not a medical device" in stack.http.get(f"/v1/jobs/{job}/artifacts/report.html").text
    return job, stack.http.get(f"/v1/jobs/{job}/result").json()


def test_a_response_is_located_and_then_swept(stack, inputs):
    near = {"exclude_shafts": ["A'", "B'", "C'"], "max_iter": 30}
    job, result = finish(stack, "seeg-evoked", inputs, near | {"grid_mm": 6})
    (source,) = result["sources"]
    assert miss_mm(source, LATE) < 5
    assert (source["method"], result["links"]) == ("ica", [])
    assert set(result["steps"]) == {"separation", "evoked", "localization"}
    with refused(422, "at least 12 events"):
        stack.client.submit("seeg-evoked", {r: inputs[r] for r in ("recording", "electrodes")})

    given = {"recording": inputs["recording"], "electrodes": inputs["electrodes"], "sources": job}
    swept = finish(stack, "sweep", given, near | {"n_radii": 6})[1]
    assert swept["reference"] == source["name"]
    assert [len(swept["growing"]), len(swept["shrinking"])] == [6, 6]


def test_coverage(stack, inputs):
    params = {"grid_mm": 8, "targets_mm": [[-39, -13, 3], [30, -13, 3]]}
    result = finish(stack, "coverage", {"electrodes": inputs["electrodes"]}, params)[1]
    among, across = result["targets"]
    assert among["error_mm"] < 4 < 10 < across["error_mm"]
