"""The `scalp-deep-source` workflow over HTTP."""

import pytest

from farfield.simulation._scalp import ELECTRODES
from tests.core.scalp_files import scene
from tests.service.harness import refused


def upload(client, subject, folder, made, count=None):
    path = made.edf(folder / "scalp.edf", [f"EEG {name}-Ref" for name in ELECTRODES])
    return {
        "recording": client.upload(subject, "recordings", path)["id"],
        "events": client.upload(subject, "events", made.events(folder / "e.csv", count))["id"],
    }


def test_a_hidden_source_is_found_without_parameters(stack, client, subject, tmp_path):
    inputs = upload(client, subject, tmp_path, scene(1.0, rate=200))
    job = client.submit("scalp-deep-source", inputs)
    client.wait(job["id"])
    result = stack.http.get(f"/v1/jobs/{job['id']}/result").json()
    assert (result["detected"], result["electrode"]) == (True, "EEG FT9-Ref")
    assert [t["p_value"] for t in result["trials"] if t["decisive"]] == [result["p_value"]]
    assert set(result["steps"]) == {"triggers", "extraction"}
    page = stack.http.get(f"/v1/jobs/{job['id']}/artifacts/report.html").text
    assert "largest on EEG FT9-Ref" in page


@pytest.mark.parametrize(
    ("rate", "count", "message"), [(128, 5, "Too few epochs"), (100, 30, "too low for Walsh")]
)
def test_no_verdict_is_known_at_submission(client, subject, tmp_path, rate, count, message):
    inputs = upload(client, subject, tmp_path, scene(1.0, rate=rate), count)
    with refused(422, message):
        client.submit("scalp-deep-source", inputs)
