import pytest

from jaxbf.report import max_min as max_min_report
from jaxbf.store.folder import Folder
from tests.small import run


@pytest.fixture(scope="session")
def unbroken():
    return run()


@pytest.fixture
def no_figures(monkeypatch):
    monkeypatch.setattr(max_min_report, "figures", lambda _: [])


@pytest.fixture
def computed(monkeypatch):
    """The first trial of each chunk that is saved from here on."""
    starts, save = [], Folder.save
    monkeypatch.setattr(
        Folder, "save", lambda f, chunk: (save(f, chunk), starts.append(chunk.start))
    )
    return starts
