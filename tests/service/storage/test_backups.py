"""Backup, restore and verify, and the upgrade of what the first release stored.

`released.zip` is a backup, in format 1, of a data folder that the first release made: a recording
of noise, electrodes, events, a viewer, and jobs that succeeded, failed, were cancelled or are
queued. `released.json` in it has the tokens, and what that release answered. Never make it anew.
"""

import hashlib
import json
import shutil
import zipfile
from pathlib import Path

import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext

from farfield_cli import Client
from farfield_store._backup import _save
from farfield_store._backup._format import Backup
from farfield_store._backup._holdings import Holdings
from farfield_store._backup._tables import load
from farfield_store._backup._verify import verify_backup
from farfield_store._errors import SetupError
from farfield_store._schema import upgrade
from farfield_store._settings import Settings
from farfield_store._store import open_database
from farfield_store._tables import Base
from tests.service.harness import Stack, eventually, fails, refused, succeeds, write_recording
from tests.service.storage.servers import S3, debians_postgres, new_database
from tests.service.storage.tus import location_for, patch


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    with zipfile.ZipFile(Path(__file__).with_name("released.zip")) as archive:
        archive.extractall(folder)
    return folder


@pytest.fixture(scope="module")
def facts(released):
    return json.loads((released / "released.json").read_text())


@pytest.fixture(scope="module")
def restored(released, tmp_path_factory):
    server = Stack(tmp_path_factory.mktemp("restored"), FARFIELD_SWEEP_SECONDS=0.5)
    succeeds("restore", released, "--data-dir", server.data_dir)
    with server:
        yield server


def cut_to(new, old):
    """`new` without the fields that were added since `old`."""
    if isinstance(old, dict) and isinstance(new, dict):
        return {key: cut_to(new[key], old[key]) for key in old if key in new}
    if isinstance(old, list) and len(old) == len(new):
        return [cut_to(*pair) for pair in zip(new, old, strict=True)]
    return new


def rows_of(url):
    """All tables that hold still on an idle server, as text."""
    tables = Base.metadata.tables.keys() - {"workers", "loose_blobs"}
    with psycopg.connect(url, options="-c timezone=UTC -c extra_float_digits=3") as sql:
        return {name: set(sql.execute(f"SELECT t::text FROM {name} t")) for name in tables}


def test_what_was_released_opens_whole_with_the_old_tokens(restored, facts, tmp_path):
    with Client(restored.url, facts["admin_token"]) as admin:
        for route, old in facts["answers"].items():
            new = restored.http.get(route).json()
            assert cut_to(new, old) == old, route
        assert admin.wait(facts["queued"], timeout_s=300)["components"]
    with Client(restored.url, facts["viewer_token"]) as viewer:
        for artifact in facts["answers"][f"/v1/jobs/{facts['workflow']}/artifacts"]["items"]:
            saved = viewer.download(facts["workflow"], artifact["name"], tmp_path / "artifact")
            assert hashlib.sha256(saved.read_bytes()).hexdigest() == artifact["sha256"]
        with refused(403):
            viewer.request("DELETE", f"/v1/subjects/{facts['subject']}")


def test_a_released_database_is_refused_until_it_is_migrated(stack, released, facts, tmp_path):
    url, backup = new_database(stack.database_url()), Backup(released)
    engine = open_database(url)
    with engine.begin() as connection:
        upgrade(connection, "0001")
        load(connection, backup, backup.manifest().tables)
    (tmp_path / "admin-token").write_text(facts["admin_token"])
    variables = {"FARFIELD_DATA_DIR": tmp_path, "FARFIELD_DATABASE_URL": url}
    variables["FARFIELD_REDIS_URL"] = f"redis+socket://{tmp_path}/unused"
    for command in (["api", "--port", "0"], ["worker"]):
        assert "Run: farfield migrate" in fails(*command, **variables)
    succeeds("migrate", **variables)
    assert (tmp_path / "admin-token").read_text() == facts["admin_token"]
    with engine.begin() as connection:
        assert compare_metadata(MigrationContext.configure(connection), Base.metadata) == []
        connection.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    engine.dispose()
    assert "newer Farfield" in fails("migrate", **variables)


def test_a_server_moves_to_another_postgres_and_a_bucket_and_back(restored, facts, tmp_path):
    restored.client.wait(facts["queued"], timeout_s=300)
    patch(restored.http, location_for(restored.http, facts["subject"], 99), 0, b"unfinished")
    first, second, data_dir = tmp_path / "first", tmp_path / "second", tmp_path / "data"
    before = rows_of(restored.database_url())
    succeeds("backup", first, "--data-dir", restored.data_dir)
    assert not any(path.stat().st_mode & 0o077 for path in [first, *first.rglob("*")])
    with S3() as s3, debians_postgres() as url:
        variables = s3.variables | {"FARFIELD_DATABASE_URL": url, "FARFIELD_DATA_DIR": data_dir}
        succeeds("migrate", **variables)
        own_trail = rows_of(url)["audit"]
        succeeds("restore", first, **variables)
        after = rows_of(url)
        # A new data folder gets a token of its own.
        assert own_trail | before.pop("audit") < after.pop("audit")
        assert before.pop("tokens") < after.pop("tokens")
        assert before == after
        with psycopg.connect(url) as sql, pytest.raises(psycopg.Error, match="append-only"):
            sql.execute("DELETE FROM audit")
        assert s3.names() == {path.name for path in restored.data_dir.glob("blobs/*/*")}
        assert "This server is not empty" in fails("restore", first, **variables)
        succeeds("backup", second, **variables)
    succeeds("restore", second, "--data-dir", tmp_path / "back")
    said = succeeds("verify", "--data-dir", tmp_path / "back")
    assert f"All is sound: {len(Backup(first).manifest().blobs)} files" in said


def test_a_backup_is_whole_though_a_subject_is_erased_meanwhile(restored, tmp_path, monkeypatch):
    write_recording(tmp_path / "a.edf", seed=77)
    subject = restored.new_subject()
    sha256 = restored.client.upload(subject, "recordings", tmp_path / "a.edf")["sha256"]
    dump = _save.dump

    def erase_and_dump(*arguments):
        restored.client.request("DELETE", f"/v1/subjects/{subject}")
        return dump(*arguments)

    monkeypatch.setattr(_save, "dump", erase_and_dump)
    holdings = Holdings(Settings(data_dir=restored.data_dir, database_url=restored.database_url()))
    backup = Backup(tmp_path / "backup")
    assert not _save.save(holdings, backup.folder).faults
    holdings.engine.dispose()
    assert subject in backup.table("subjects").read_text() and backup.blobs.path(sha256).exists()
    eventually(lambda: not restored.has_blob(sha256))


def test_a_missing_file_is_named_and_all_else_is_backed_up(restored, tmp_path):
    write_recording(tmp_path / "a.edf", seed=78)
    found = restored.client.upload(restored.new_subject(), "recordings", tmp_path / "a.edf")
    next(restored.data_dir.glob(f"blobs/*/{found['sha256']}")).unlink()
    said = fails("backup", tmp_path / "backup", "--data-dir", restored.data_dir)
    assert f"missing: {found['sha256']} (used by uploads {found['id']})" in said
    backup = Backup(tmp_path / "backup")
    assert verify_backup(backup, backup.manifest()).faults == {found["sha256"]: "missing"}
    restored.client.request("DELETE", f"/v1/recordings/{found['id']}")


@pytest.fixture
def copy(released, tmp_path):
    return Backup(shutil.copytree(released, tmp_path / "copy"))


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("manifest.sha256", Path.unlink, "incomplete"),
        ("manifest.json", lambda path: path.write_text(path.read_text()[:-9]), "corrupt"),
        ("tables/jobs.copy", Path.unlink, "jobs.copy is missing"),
        ("tables/members.copy", lambda path: path.write_text(""), "members.copy is corrupt"),
    ],
)
def test_a_damaged_backup_is_detected(copy, name, spoil, cause):
    spoil(copy.folder / name)
    with pytest.raises(SetupError, match=cause):
        verify_backup(copy, copy.manifest())


def test_a_backup_with_a_corrupt_file_is_restored_only_on_request(stack, copy, tmp_path):
    sha256, *others = copy.manifest().blobs
    copy.blobs.path(sha256).write_bytes(b"rot")
    assert f"corrupt: {sha256}" in fails("verify", copy.folder)
    url = new_database(stack.database_url())
    variables = {"FARFIELD_DATABASE_URL": url, "FARFIELD_DATA_DIR": tmp_path / "data"}
    assert "Nothing was restored" in fails("restore", copy.folder, **variables)
    assert not list(tmp_path.glob("data/blobs/*/*"))
    assert sha256 in succeeds("restore", copy.folder, "--partial", **variables)
    assert {path.name for path in tmp_path.glob("data/blobs/*/*")} == set(others)


def test_a_backup_needs_a_server_and_a_new_folder(stack, tmp_path):
    assert "holds no server" in fails("backup", tmp_path / "a", "--data-dir", tmp_path / "typo")
    (tmp_path / "precious").touch()
    assert "is not empty" in fails("backup", tmp_path, "--data-dir", stack.data_dir)
    assert [path.name for path in tmp_path.iterdir()] == ["precious"]
