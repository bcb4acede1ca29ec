"""Two APIs and two workers that share only Postgres, Redis and a bucket."""

import hashlib
import uuid
import zipfile
from contextlib import ExitStack
from types import SimpleNamespace

import psycopg
import pytest

from tests.service.harness import (
    WITH_PROBES,
    eventually,
    fails,
    refused,
    succeeds,
    write_electrodes,
    write_recording,
)
from tests.service.storage.servers import S3, Host, debians_redis, new_database
from tests.service.storage.tus import location_for, offset_of, patch


@pytest.fixture(scope="module")
def lab(stack, tmp_path_factory):
    folder = tmp_path_factory.mktemp("hosts")
    with ExitStack() as cleanup:
        s3, database = cleanup.enter_context(S3()), new_database(stack.database_url())
        variables = s3.variables | WITH_PROBES
        variables |= {
            "FARFIELD_DATABASE_URL": database,
            "FARFIELD_REDIS_URL": cleanup.enter_context(debians_redis(folder)),
            "FARFIELD_WORKER_JOBS": 1,
            "FARFIELD_MAX_JOB_ATTEMPTS": 1,
            "FARFIELD_SWEEP_SECONDS": 0.5,
        }
        succeeds("migrate", FARFIELD_DATA_DIR=folder / "setup", **variables)
        token = (folder / "setup/admin-token").read_text()
        hosts = [
            cleanup.enter_context(Host(folder / f"{part}{number}", part, variables, token))
            for part in ("api", "worker")
            for number in (1, 2)
        ]
        with psycopg.connect(database, autocommit=True) as sql:
            eventually(lambda: hosts[0].answers() and hosts[1].answers(), 300)
            eventually(lambda: len(sql.execute("TABLE workers").fetchall()) == 2, 600)
            yield SimpleNamespace(
                s3=s3, sql=sql, variables=variables, hosts=hosts, one=hosts[0], other=hosts[1]
            )


@pytest.fixture
def subject(lab):
    client = lab.one.client
    return client.create_subject(client.create_project("Hosts")["id"], "s1")["id"]


@pytest.fixture
def edf(tmp_path):
    write_recording(tmp_path / "a.edf", seed=uuid.uuid4().int)
    return tmp_path / "a.edf"


def anywhere(lab, name):
    return name in lab.s3.names() or any(host.has(name) for host in lab.hosts)


def test_a_workflow_crosses_hosts_and_its_erasure_reaches_them_all(lab, subject, tmp_path):
    table = write_electrodes(tmp_path / "e.tsv")
    electrodes = lab.one.client.upload(subject, "electrodes", table, unit="mm", frame="mni")
    # Each step waits at its gate until both run, so they are on different workers.
    gates = [tmp_path / "first", tmp_path / "second"]
    params = {"steps": [{"gate": str(gate)} for gate in gates], "in_turn": False}
    job = lab.one.client.submit("chain", {"electrodes": electrodes["id"]}, params)
    eventually(lambda: all(gate.exists() for gate in gates), 180)
    for gate in gates:
        gate.unlink()
    client = lab.other.client
    assert client.wait(job["id"], timeout_s=180)["frame"] == "mni"
    names = {electrodes["sha256"]}
    for step in job["steps"].values():
        report = client.download(step, "report.html", tmp_path / "report.html")
        assert step in report.read_text()
        names.add(hashlib.sha256(report.read_bytes()).hexdigest())
    assert names <= lab.s3.names()
    assert all(host.has(electrodes["sha256"]) and host.has(subject) for host in lab.hosts[2:])
    assert not any((host.data_dir / "blobs").exists() for host in lab.hosts)
    lab.one.client.request("DELETE", f"/v1/subjects/{subject}")
    assert not names & lab.s3.names()
    eventually(lambda: not any(anywhere(lab, name) for name in {subject, *names}))


def test_an_upload_begun_on_one_api_ends_on_the_other_and_is_analysed(lab, subject, edf, tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(edf, "a.edf")
    data = (tmp_path / "a.zip").read_bytes()
    location = location_for(lab.one.http, subject, len(data))
    assert patch(lab.one.http, location, 0, data[:50_000]).status_code == 204
    assert offset_of(lab.other.http, location) == 50_000
    assert patch(lab.other.http, location, 50_000, data[50_000:]).status_code == 204
    client = lab.one.client
    recording = client.request("GET", location)["upload_id"]
    route = f"/v1/recordings/{recording}"
    assert client.request("PATCH", route, {})["sha256"] == hashlib.sha256(data).hexdigest()
    job = client.submit("separation", {"recording": recording})
    assert client.wait(job["id"], timeout_s=300)["rank"] > 1
    eventually(lambda: not anywhere(lab, hashlib.sha256(data[:50_000]).hexdigest()))


def test_an_erasure_is_completed_when_its_api_died_after_the_commit(lab, subject, edf):
    sha256 = lab.one.client.upload(subject, "recordings", edf)["sha256"]
    assert sha256 in lab.s3.names() and lab.one.has(sha256)
    lab.sql.execute("DELETE FROM subjects WHERE id = %s", [subject])
    eventually(lambda: not anywhere(lab, sha256) and not anywhere(lab, subject))


def test_nothing_is_lost_while_the_bucket_is_down(lab, subject, edf, tmp_path):
    client, http, data = lab.one.client, lab.one.http, edf.read_bytes()
    table = write_electrodes(tmp_path / "e.tsv", [f"X{number}" for number in range(1, 9)])
    inputs = {"electrodes": client.upload(subject, "electrodes", table, unit="mm")["id"]}
    write_recording(tmp_path / "doomed.edf", seed=uuid.uuid4().int)
    doomed = client.upload(subject, "recordings", tmp_path / "doomed.edf")
    location = location_for(http, subject, len(data))
    with lab.s3.down():
        job = client.submit("probe", inputs)
        with refused(503, "file storage does not answer"):
            client.upload(subject, "recordings", edf)
        assert patch(http, location, 0, data).status_code == 503
        assert http.get("/readyz").status_code == 503
        client.request("DELETE", f"/v1/recordings/{doomed['id']}")
        eventually(lambda: any("job waits for it" in h.log.read_text() for h in lab.hosts[2:]))
    assert patch(http, location, 0, data).status_code == 204
    assert client.wait(job["id"], timeout_s=180)["depth"] == 0
    eventually(lambda: not anywhere(lab, doomed["sha256"]))


def test_a_corrupt_object_is_never_read_and_verify_names_it(lab, subject, edf, tmp_path):
    found = lab.one.client.upload(subject, "recordings", edf)
    lab.s3.overwrite(found["sha256"], edf.read_bytes()[:-2] + b"\x7f\x7f")
    with refused(409, "is corrupt.*farfield verify"):
        lab.other.client.request("GET", f"/v1/recordings/{found['id']}/samples")
    assert not lab.other.has(found["sha256"])
    said = fails("verify", "--data-dir", tmp_path, **lab.variables)
    assert f"corrupt: {found['sha256']} (used by uploads {found['id']})" in said
    assert "Missing or corrupt: 1 of" in said
