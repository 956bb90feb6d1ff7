"""A colleague's session folder runs no code unless a person agrees."""

import pytest

import closedloop
from testbench.rigs.needs import need_posix
from testbench.rigs.processes import started, wait_for
from testbench.rigs.screen import virtual_screen
from tests.kit.eeg import resting
from tests.kit.steering import ALPHA, LABELS, RATE_HZ
from tests.kit.terminal import terminal

TELLTALE = "import pathlib\npathlib.Path(__file__).with_suffix('.ran').touch()\n"
DISPLAY = TELLTALE + "def display(window):\n    return lambda level, rewarded: None\n"


@pytest.mark.parametrize("answer", [None, "run"])
def test_a_folders_display_runs_only_if_a_person_says_so(tmp_path, answer):
    need_posix()
    (tmp_path / "own.py").write_text(DISPLAY)
    block = {"kind": "feedback", "duration_s": 0.5, "display": str(tmp_path / "own.py")}
    protocol = {"cleaning": {"bss_reg": "off"}, "biomarkers": {"a": ALPHA}, "blocks": [block]}
    eeg, folder, log = resting(21, RATE_HZ, LABELS), tmp_path / "theirs", tmp_path / "log"
    closedloop.run(protocol, eeg, folder, calibration=eeg, report=False)
    (folder / "psychopy.py").write_text(TELLTALE)

    with virtual_screen(tmp_path) as screen, terminal() as (type_keys, stdin):
        arguments = ["replay", ".", "--out", tmp_path / "again", "--display", "psychopy"]
        options = {"cwd": folder, "env": screen.environment} | ({"stdin": stdin} if answer else {})
        with started(*arguments, log=log, **options) as process:
            if answer:
                wait_for(lambda: "if you trust it" in log.read_text("utf-8"))
                assert not list(folder.rglob("*.ran"))
                type_keys(f"{answer}\n")
            assert process.wait(200) == 0, log.read_text("utf-8")

    assert [path.name for path in folder.rglob("*.ran")] == ["1-own.ran"] * bool(answer)
    assert ("The built-in bar stands in" in log.read_text("utf-8")) != bool(answer)
    shown = "1-own.py" if answer else "bar"
    assert f"Displays: {shown}." in (tmp_path / "again" / "report.html").read_text("utf-8")
