"""The console checks the computer, with the study's folder as the one for sessions."""

import os

import pytest

pytest.importorskip("PyQt6")


@pytest.fixture
def disk_alone(tmp_path, monkeypatch):
    """The other checks have tests of their own, and would take seconds."""
    code = """
from closedloop.tools.doctor import packages, run
packages.EXTRAS, probes = {}, run._probes
run._probes = lambda *given: (each for each in probes(*given) if "check_disk" in each.check)
run._timed_probes = lambda extras: ()
"""
    (tmp_path / "sitecustomize.py").write_text(code)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)


def test_the_computer_is_checked_from_the_first_step(disk_alone, operator, tmp_path):
    setup = operator.console.setup
    setup.folder.setText(str(tmp_path / "my-study"))
    operator.click(setup.check_computer)
    operator.wait(setup.checkup.isVisible)
    assert f"{tmp_path / 'my-study'} has" in " ".join(setup.checkup.toPlainText().split())
