"""PROV-JSON as the `prov` library reads it, and `farfield rerun`."""

import json
from functools import partial

import numpy as np
import pytest
from prov.graph import prov_to_graph
from prov.model import ProvActivity, ProvAgent, ProvDocument, ProvElement, ProvRelation

from farfield_cli._differences import in_files, in_json
from tests.service import harness
from tests.service.harness import refused
from tests.service.jobs.probing import read, sql


@pytest.fixture
def farfield(stack):
    return partial(harness.farfield, **stack.address)


def run(client, kind, inputs, **params):
    job = client.submit(kind, inputs, params)["id"]
    client.wait(job)
    return job


def parsed(document):
    """Every end of every relation must be declared."""
    document = ProvDocument.deserialize(content=json.dumps(document), format="json")
    declared = {element.identifier for element in document.get_records(ProvElement)}
    for relation in document.get_records(ProvRelation):
        assert {end for _, end in relation.formal_attributes[:2]} <= declared
    return document


def reached_from(document, name):
    graph = prov_to_graph(document)
    nodes = [node for node in graph if str(node.identifier) == name]
    for node in nodes:
        nodes.extend(one for one in graph.successors(node) if one not in nodes)
    return {str(node.identifier) for node in nodes}


def attribute(document, name, key):
    (value,) = document.get_record(f"farfield:{name}")[0].get_attribute(f"farfield:{key}")
    return value


def test_the_export_leads_back_to_every_ancestor(client, submit, electrodes, farfield):
    workflow, stranger = submit("chain", steps=[{"seed": 3}, {}]), submit()
    last = run(client, "probe", {"sources": workflow})
    steps = list(read(client, workflow)["steps"].values())
    document = parsed(json.loads(farfield("provenance", last).stdout))
    jobs = {f"farfield:job/{id}" for id in (last, workflow, *steps)}
    assert {str(one.identifier) for one in document.get_records(ProvActivity)} == jobs
    upload = f"upload/{electrodes['id']}/1"
    assert jobs | {f"farfield:{upload}"} <= reached_from(document, f"farfield:result/{last}")
    assert stranger not in document.get_provn()
    assert attribute(document, upload, "sha256") == electrodes["sha256"]
    assert json.loads(attribute(document, f"job/{steps[0]}", "params"))["seed"] == 3
    report = read(client, last, "/artifacts")["items"][0]["sha256"]
    assert attribute(document, f"artifact/{last}/report.html", "sha256") == report
    types = {str(t) for one in document.get_records(ProvAgent) for t in one.get_asserted_types()}
    assert types == {"prov:Person", "prov:SoftwareAgent"}
    assert all(a.get_startTime() < a.get_endTime() for a in document.get_records(ProvActivity))


def test_what_was_deleted_is_still_named_but_cannot_be_rerun(client, submit, electrodes):
    first, alone = submit(), submit()
    last = run(client, "probe", {"sources": first})
    client.wait(alone)
    client.request("DELETE", f"/v1/jobs/{first}")
    client.request("DELETE", f"/v1/electrodes/{electrodes['id']}")
    assert attribute(parsed(read(client, last, "/prov")), f"job/{first}", "deleted") is True
    upload = f"upload/{electrodes['id']}/1"
    assert attribute(parsed(read(client, alone, "/prov")), upload, "sha256") == electrodes["sha256"]
    for job, gone in ((last, first), (alone, electrodes["id"])):
        with refused(409, f"{gone}.* was deleted"):
            client.request("POST", f"/v1/jobs/{job}/rerun")


def test_an_unfinished_job_has_a_record_but_no_rerun(client, submit, gate):
    waiting = client.submit("probe", {"sources": submit(gate=gate.name)})["id"]
    assert attribute(parsed(read(client, waiting, "/prov")), f"job/{waiting}", "state") == "queued"
    with refused(409, "has succeeded"):
        client.request("POST", f"/v1/jobs/{waiting}/rerun")
    gate.child()


def test_a_rerun_recomputes_from_the_pinned_revision(client, subject, recording, farfield):
    inputs = {"recording": recording["id"]}
    computed, reused = (run(client, "separation", inputs) for _ in range(2))
    links = run(client, "coherence", {"sources": reused}, components=["IC1", "IC2"])
    reached = reached_from(parsed(read(client, links, "/prov")), f"farfield:result/{links}")
    assert f"farfield:job/{computed}" in reached
    spans = {"bad_spans": [{"start_s": 0, "stop_s": 5}]}
    client.request("PATCH", f"/v1/recordings/{recording['id']}", spans)
    done = farfield("rerun", links)
    assert (done.returncode, done.stdout) == (
        0,
        "2 jobs repeated, with equal results and artifacts.\n",
    )
    copies = client.request("GET", "/v1/jobs", subject_id=subject, limit=2)["items"]
    records = [read(client, copy["id"], "/provenance") for copy in copies]
    assert [record["rerun_of"] for record in records] == [reused, links]
    assert not any("reused_from" in record for record in records)
    assert records[1]["parents"] == [records[0]["job_id"]]


def test_a_simulated_upload_leads_back_to_its_simulation(client, electrodes, farfield):
    inputs, sources = {"electrodes": electrodes["id"]}, [{"position_mm": [15, 8, 9]}]
    simulation = run(client, "simulation", inputs, duration_s=5, sources=sources)
    job = run(client, "probe", {"electrodes": read(client, simulation, "/result")["electrodes"]})
    reached = reached_from(parsed(read(client, job, "/prov")), f"farfield:result/{job}")
    assert {f"farfield:job/{simulation}", f"farfield:upload/{electrodes['id']}/1"} <= reached
    assert farfield("rerun", simulation).returncode == 0


def test_a_rerun_names_the_step_and_the_values_that_differ(client, submit, farfield):
    job = submit("chain", steps=[{"then": "drift"}, {}])
    client.wait(job)
    step = read(client, job)["steps"]["s0"]
    done = farfield("rerun", job)
    assert done.returncode == 3
    title, array, value, verdict = done.stdout.splitlines()
    assert title.startswith(f"probe, job {step} → ")
    assert array.startswith("  drift.npz, moving: 1 of 2 values differ")
    assert value.startswith(f"  result.value: {read(client, step, '/result')['value']} → 0.")
    assert verdict == "3 jobs repeated, 1 with differences."


def test_a_rerun_reports_other_software_and_a_failure(stack, client, submit, farfield):
    job = submit()
    client.wait(job)
    rewrite = "UPDATE jobs SET provenance = jsonb_set(provenance::jsonb, %s, %s) WHERE id = %s"
    sql(stack, rewrite, ["versions", "numpy"], '"1.0"', job)
    done = farfield("rerun", job)
    assert done.returncode == 4
    assert f'software.numpy: "1.0" → "{np.__version__}"' in done.stdout
    sql(stack, rewrite, ["params", "then"], '"refuse"', job)
    done = farfield("rerun", job)
    assert done.returncode == 3 and "succeeded → failed 'Too few spikes.'" in done.stdout


def test_an_export_to_a_pacs_is_never_rerun(stack, client, submit, farfield):
    job = submit()
    client.wait(job)
    sql(stack, "UPDATE jobs SET kind = 'pacs-export' WHERE id = %s", job)
    done = farfield("rerun", job)
    assert done.returncode == 1 and "never calls a PACS" in done.stderr


def test_only_ids_times_and_a_reports_provenance_are_passed_over(tmp_path):
    def page(name, finding, worker):
        parts = f"<section>{finding}</section><section>\n<h2>Provenance</h2>{worker}</section>"
        (tmp_path / name).write_text(parts)
        return tmp_path / name

    first = page("a", "12 mm", "one")
    assert not list(in_files(first, page("b", "12 mm", "two"), "report.html"))
    assert list(in_files(first, page("c", "13 mm", "one"), "report.html"))
    assert list(in_files(first, tmp_path / "b", "other.bin"))
    old = {"at": "2026-01-02T03:04:05Z", "list": [1, 2], "gone": None}
    assert list(in_json(old, {"at": "2027-01-02T03:04:05.6+00:00", "list": [1]}, "r")) == [
        "r.list: 2 items → 1",
        "r.gone: null → nothing",
    ]
