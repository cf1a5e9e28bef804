import pytest

from cvxtikh.files.reading import limits


@pytest.fixture
def saved(tmp_path):
    """Write text or bytes to a file, and return its path."""

    def save(contents, name="data.csv"):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        return path

    return save


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(limits, "MAX_VALUES", 5000)
