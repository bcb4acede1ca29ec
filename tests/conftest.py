"""Service and page tests run against real Postgres, Valkey, API and worker processes."""

import gc
import os
from pathlib import Path

import pytest

from tests.service.harness import Stack, write_electrodes, write_recording


@pytest.hookimpl(wrapper=True)
def pytest_collection():
    """Collecting imports the whole of the science, which the collector need never search."""
    gc.disable()
    try:
        return (yield)
    finally:
        gc.freeze()
        gc.enable()


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """One process runs a file's tests, or a folder's where they share servers of their own.

    The slow ones come first, so that the processes end together.
    """
    items.sort(key=lambda item: not {"service", "web"} & set(item.path.parts[-3:-1]))
    items.sort(key=lambda item: item.path.parent.name != "web")
    for item in items:
        folder = item.path.parent
        shared = folder.parent.name == "service" and (folder / "conftest.py").exists()
        item.add_marker(
            pytest.mark.xdist_group(folder.name if shared else f"{folder.name}-{item.path.stem}")
        )


@pytest.fixture(scope="session")
def data():
    """The folder of real public recordings."""
    folder = os.environ.get("FARFIELD_TEST_DATA")
    if not folder:
        pytest.skip("FARFIELD_TEST_DATA does not name the folder of real recordings")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def stack(tmp_path_factory):
    """One `farfield serve` with default settings, shared by all tests. Do not harm it."""
    with Stack(tmp_path_factory.mktemp("stack")) as running:
        yield running


@pytest.fixture(scope="session")
def client(stack):
    """The administrator's client of `stack`."""
    return stack.client


@pytest.fixture
def subject(stack):
    """The id of a new subject in a new project."""
    return stack.new_subject()


@pytest.fixture
def recording(client, subject, tmp_path):
    write_recording(tmp_path / "clean.edf")
    return client.upload(subject, "recordings", tmp_path / "clean.edf")


@pytest.fixture
def electrodes(client, subject, tmp_path):
    path = write_electrodes(tmp_path / "clean.tsv")
    return client.upload(subject, "electrodes", path, unit="mm", frame="mni")
