"""docs/tutorial.md, followed as it is written, with a wheel installed away from the checkout."""

import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec

import pytest

import closedloop
from closedloop.protocol.toml_files import bundled
from testbench.manual import DOCS, fenced
from testbench.rigs.processes import COMMAND
from tests.kit.machine import ROOT

STEPS = fenced(DOCS / "tutorial.md")
DEMO = "closedloop demo --display none --out sessions/demo"
NUMBER = re.compile(r"(?<![\w.])[-+]?\d+(?:\.\d+)?")


class Newcomer:
    """Someone with a wheel and an empty folder. Each command is run once, and then remembered."""

    def __init__(self, home):
        self.folder, self.site = home / "study", home / "site"
        self.folder.mkdir()
        self._environment = os.environ | {"PYTHONPATH": str(self.site)}
        self._printed = {}
        build = ["build", "--wheel", "--no-isolation", "--outdir", home, ROOT]
        self.start(sys.executable, "-m", *build)
        self._wheel = next(home.glob("*.whl"))

    def start(self, *command):
        done = subprocess.run(
            command,
            cwd=self.folder,
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            timeout=400,
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    def types(self, line):
        if line not in self._printed:
            program, *arguments = shlex.split(line)
            run = {"pip": self._pip, "closedloop": self._closedloop}[program]
            self._printed[line] = run(*arguments)
        return self._printed[line]

    def _pip(self, verb, wanted):
        """The wheel takes the dot's place, as the page allows. Its dependencies are our own."""
        with zipfile.ZipFile(self._wheel) as wheel:
            [metadata] = [wheel.read(name) for name in wheel.namelist() if "METADATA" in name]
            for extra in re.fullmatch(r"\.\[(.*)\]", wanted)[1].split(","):
                assert f"Provides-Extra: {extra}".encode() in metadata.splitlines()
            if not find_spec("pip"):  # as under Wine
                wheel.extractall(self.site)
                return ""
        offline = ["--no-index", "--no-deps", "--target", self.site]
        return self.start(sys.executable, "-m", "pip", verb, *offline, f"{self._wheel}{wanted[1:]}")

    def _closedloop(self, *arguments):
        if not find_spec("pip"):
            return self.start(*COMMAND, *arguments)
        return self.start(shutil.which("closedloop", path=self.site / "bin"), *arguments)

    def edits(self, diff):
        before, after = (
            "".join(line[1:] for line in diff.splitlines(keepends=True) if line[0] != dropped)
            for dropped in "+-"
        )
        [file] = self.folder.glob("*.toml")
        text = file.read_text("utf-8")
        assert text.count(before) == 1
        file.write_text(text.replace(before, after), "utf-8")


@pytest.fixture(scope="module")
def newcomer(tmp_path_factory):
    newcomer = Newcomer(tmp_path_factory.mktemp("newcomer"))
    newcomer.types(STEPS[0][1].strip())
    imported = newcomer.start(sys.executable, "-c", "import closedloop; print(closedloop.__file__)")
    assert imported.startswith(str(newcomer.site))
    return newcomer


def agrees(shown, printed, simulated):
    """A simulation's figures depend a little on the processor, as the page says. Words don't."""
    printed = printed.replace(os.sep, "/")
    if not simulated or NUMBER.sub("#", shown) != NUMBER.sub("#", printed):
        return shown == printed
    return all(
        float(ours[0]) == pytest.approx(float(theirs), rel=0.15, abs=15 * is_angle)
        for ours, theirs in zip(NUMBER.finditer(shown), NUMBER.findall(printed), strict=True)
        for is_angle in [shown[ours.end() :].startswith("°")]
    )


def missing_line(shown, printed, simulated):
    """Return the first line of the page that wasn't printed in its place. … skips any lines."""
    left, skipping = iter(printed.splitlines()), simulated  # a first run has more to prepare
    for line in shown.splitlines():
        if line != "…":
            candidates = left if skipping else [next(left, "")]
            if not any(agrees(line, each, simulated) for each in candidates):
                return line
        skipping = line == "…"
    return None if skipping else next(left, None)


def test_the_tutorials_commands_print_what_it_shows(newcomer):
    assert {language for language, _ in STEPS} == {"", "text", "diff"}
    for language, text in STEPS:
        if language == "diff":
            newcomer.edits(text)
        elif language == "":
            printed, simulated = newcomer.types(text.strip()), "--out" in text
        else:
            assert missing_line(text, printed, simulated) is None, printed

    [opened] = re.findall(r"Open `(\S+\.html)`", (DOCS / "tutorial.md").read_text("utf-8"))
    report = (newcomer.folder / opened).read_text("utf-8")
    assert "8–12 Hz amplitude" in report
    assert re.search(r"<h2[^>]*>Feedback</h2>", report)


@pytest.mark.parametrize(
    ("printed", "simulated", "missing"),
    [
        ("a 40%\nb\nc\nd", False, None),
        ("a 41%\nb\nc\nd", False, "a 40%"),
        ("first\na 41%\nb\nd", True, None),
        ("a 60%\nb\nd", True, "a 40%"),
        ("a 40%\nc\nb\nd", False, "b"),
        ("a 40%\nb\nc", False, "d"),
        ("a 40%\nb\nd\nmore", False, "more"),
    ],
)
def test_output_that_differs_from_the_page_is_noticed(printed, simulated, missing):
    assert missing_line("a 40%\nb\n…\nd", printed, simulated) == missing


def test_the_wheel_runs_the_demo_away_from_the_checkout(newcomer):
    printed = newcomer.types(DEMO)
    summary = json.loads((newcomer.folder / "sessions/demo/summary.json").read_text("utf-8"))
    assert summary["states"] == ["setup", "calibration", "feedback", "stimulation", "done"]
    assert "the lock is verified" in printed
    assert printed.splitlines()[-1] == f"Report: sessions{os.sep}demo{os.sep}report.html"


@pytest.mark.parametrize("name", bundled("protocol"))
def test_every_bundled_protocol_is_valid_and_described(name):
    assert re.search(r"^[12]\. Calibration for", closedloop.check(name), re.M)
