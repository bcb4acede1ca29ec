"""Links and a comparison with simultaneous SEEG, over HTTP."""

import pytest

from tests.core.simultaneous_files import OFFSET_S, write_simultaneous


def test_meg_components_are_linked_and_compared(stack, client, subject, tmp_path):
    def run(kind, inputs, **params):
        job = client.submit(kind, inputs, params)["id"]
        client.wait(job)
        return job, stack.http.get(f"/v1/jobs/{job}/result").json()

    files = write_simultaneous(tmp_path)
    meg, seeg = (client.upload(subject, "recordings", one)["id"] for one in (files.meg, files.seeg))
    electrodes = client.upload(subject, "electrodes", files.electrodes, unit="mm", frame="mni")
    sources, _ = run("separation", {"recording": meg}, n_components=3)
    components = ["IC1", "IC2", "IC3"]

    inputs = {"sources": sources, "recording": seeg, "electrodes": electrodes["id"]}
    job, compared = run("comparison", inputs, components=components)
    assert compared["alignment"]["offset_s"] == pytest.approx(OFFSET_S, abs=0.002)
    seen = {one["name"]: one["channel"] for one in compared["sources"] if one["significant"]}
    assert sorted(seen.values()) == ["A1-A2", "B3-B4", "C5-C6"]
    assert "3 of 3 sources" in stack.http.get(f"/v1/jobs/{job}/artifacts/report.html").text

    method = "cross_correlation"
    _, linked = run("coherence", {"sources": sources}, method=method, components=components)
    assert [seen[node["name"]] for node in linked["nodes"]] == ["A1-A2", "B3-B4", "C5-C6"]
