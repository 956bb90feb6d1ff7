import os
from pathlib import Path

import pytest

from testbench.rigs.needs import need_module
from testbench.rigs.screen import virtual_screen


@pytest.fixture(scope="session")
def screen(tmp_path_factory):
    need_module("pyqtgraph", "console")
    with virtual_screen(tmp_path_factory.mktemp("screen"), (1366, 768)) as made:
        yield made


@pytest.fixture(scope="session")
def qt(request):
    need_module("pyqtgraph", "console")
    from testbench.rigs.console import application

    with application(None if os.name == "nt" else request.getfixturevalue("screen").name):
        yield


@pytest.fixture
def opened(qt, monkeypatch):
    """The files that the console hands to the desktop's browser."""
    paths = []
    monkeypatch.setattr(
        "PyQt6.QtGui.QDesktopServices.openUrl",
        lambda url: paths.append(Path(url.toLocalFile())) or True,
    )
    return paths


@pytest.fixture
def operator(qt, tmp_path, monkeypatch):
    from testbench.rigs.console import ConsoleOperator

    monkeypatch.setenv("CLOSEDLOOP_HOME", str(tmp_path / "home"))
    errors = []
    monkeypatch.setattr("sys.excepthook", lambda kind, error, at: errors.append(error))
    made = ConsoleOperator()
    yield made
    made.leave()
    if errors:
        raise errors[0]
