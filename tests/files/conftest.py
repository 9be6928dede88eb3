import pytest


@pytest.fixture
def saved(tmp_path):
    def save(contents, name="data.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode(encoding))
        return path

    return save
