import pytest

from jaxbf.references import conic


@pytest.fixture
def break_solver(monkeypatch):
    return lambda: monkeypatch.setattr(conic, "solve", lambda _: False)
