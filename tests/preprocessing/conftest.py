import pytest

from tests.io.exports import Shelf


@pytest.fixture
def shelf(tmp_path):
    return Shelf(tmp_path)
