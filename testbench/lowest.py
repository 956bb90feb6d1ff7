"""Installs the lowest versions that pyproject.toml declares, and uses them.

`make test-lowest` runs this, with the oldest Python that is supported. The bare package has an
environment of its own, since an extra's needs can lift a bound that is too low. Give `bare` or
`extras` to run only that one.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

from testbench.loopback import keep_lsl_on_loopback

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "build" / "lowest"
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
TEST_TOOLS = ("pytest", "hypothesis")
# What the demo doesn't use of the bare package: other formats, ports, nilearn and the CLI.
BARE_TESTS = [
    "tests/eeg/readers/test_matlab.py",
    "tests/eeg/readers/test_xdf.py",
    "tests/eeg/electrodes/test_electrodes.py",
    "tests/drivers/stimulators/test_trigger_box.py",
    "tests/tools/networks/test_templates.py",
    "tests/released/test_interface.py::"
    "test_every_command_line_still_parses_and_gets_the_same_defaults",
]
# A short, real use of each extra.
EXTRA_TESTS = {
    "anatomy": [
        "tests/head/anatomy/test_leadfields.py::"
        "test_conductivities_give_the_closed_form_on_spheres[openmeeg-160]",
        "tests/head/fem/test_fem.py::test_a_bar_obeys_ohms_law",
    ],
    "batch": [
        "tests/tools/batch/test_jobs.py::"
        "test_a_local_cluster_stays_on_loopback_draws_jobs_as_needed_and_stops_when_left"
    ],
    "brainflow": ["tests/drivers/brainflow/test_boards.py"],
    "console": ["tests/console/test_steps.py::test_six_steps_on_the_simulator"],
    "display": [
        "tests/drivers/window/test_displays.py::test_size_is_the_level_and_colour_the_reward",
        "tests/drivers/window/test_media_files.py",
        "tests/drivers/stimulators/test_sound.py",
    ],
    "export": [
        "tests/reports/test_export.py::test_mne_bids_reads_the_same_samples_types_and_events"
    ],
    "formats": [
        "tests/eeg/readers/test_formats.py::"
        "test_any_piece_of_any_format_is_what_was_written_and_what_mne_preloads"
    ],
    "iclabel": [
        "tests/calibration/test_fit.py::test_the_blinks_component_is_removed_and_alphas_is_not"
    ],
    "ni": ["tests/drivers/stimulators/ni/test_output.py"],
    "osc": ["tests/drivers/test_osc.py"],
    "studies": [
        "tests/biomarkers/test_connectivity.py::test_envelope_correlation_equals_mne_connectivitys"
    ],
    "visa": ["tests/drivers/stimulators/test_ports.py"],
}


def run(*command, **options):
    return subprocess.run(command, stdin=subprocess.DEVNULL, **{"check": True} | options)


def python_of(folder):
    return folder / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def install(name, extras):
    """Make a new environment with the lowest versions, and return its Python and its installer."""
    if not (installer := python_of(FOLDER / "uv")).exists():
        venv.create(FOLDER / "uv", with_pip=True)
    run(installer, "-m", "pip", "install", "--quiet", "uv")
    venv.create(FOLDER / name, clear=True)
    python = python_of(FOLDER / name)
    uv = (installer, "-m", "uv", "pip", "install", "--quiet", "--python", python)
    asked = (f"--extra={each}" for each in extras)
    run(*uv, "--resolution=lowest-direct", "-r", ROOT / "pyproject.toml", *asked)
    run(*uv, "--no-deps", "--editable", ROOT)
    return python, uv


def untried_bounds(python, requirements):
    """Return a line for each bound that is below what could be installed, and so is not tried."""
    bounds = dict(re.match(r"([\w.-]+).*?>=([\d.]+)", each).groups() for each in requirements)
    code = "import importlib.metadata as m, json, sys\n"
    code += "print(json.dumps({name: m.version(name) for name in sys.argv[1:]}))"
    installed = json.loads(run(python, "-c", code, *bounds, stdout=subprocess.PIPE).stdout)
    return [
        f"{name}>={bound} is declared, but the lowest that installs is {installed[name]}."
        for name, bound in bounds.items()
        if not re.fullmatch(re.escape(bound) + r"(\.0)*", installed[name])
    ]


def use_the_command_line(python):
    with tempfile.TemporaryDirectory() as scratch:
        command = (python, "-m", "closedloop")
        quietly = {"cwd": scratch, "stdout": subprocess.PIPE, "text": True}
        listed = run(*command, "--help", **quietly).stdout
        names = re.findall(r"e\.g\. closedloop (\S+)", listed)
        assert "demo" in names, listed
        for name in names:
            run(*command, name, "--help", **quietly)
        # Some pairs of typer and click let a missing option through.
        refused = run(*command, "run", "demo", check=False, stderr=subprocess.PIPE, **quietly)
        assert "Missing option" in refused.stderr, refused.stderr
        run(*command, "demo", "--display", "none", cwd=scratch)


def try_lowest(name, extras, requirements, tests):
    """Return what is wrong with one environment. A command that fails raises instead."""
    python, uv = install(name, extras)
    wrong = untried_bounds(python, requirements)
    # This imports every package, also those that no test here uses.
    findings = "import closedloop; print(*(f for f in closedloop.doctor().findings "
    findings += "if f.topic in ('Packages', 'Extras') and f.severity in ('warning', 'problem')))"
    wrong += (
        run(python, "-c", findings, stdout=subprocess.PIPE, text=True).stdout.strip().splitlines()
    )
    use_the_command_line(python)
    run(*uv, *TEST_TOOLS)  # only now, since they may lift a version
    # With CI set, a test that lacks its package fails, where it would skip.
    if run(
        python, "-m", "pytest", "-q", *tests, cwd=ROOT, env=os.environ | {"CI": "true"}, check=False
    ).returncode:
        wrong.append(f"Tests fail with the lowest versions ({name}).")
    return wrong


def main(chosen):
    oldest = PROJECT["requires-python"].removeprefix(">=")
    if not sys.version.startswith(f"{oldest}."):
        sys.exit(
            f"The lowest versions have no wheels for a newer Python. Set PYTHON=python{oldest}."
        )
    keep_lsl_on_loopback()
    wrong = []
    if "bare" in chosen:
        wrong += try_lowest("bare", [], PROJECT["dependencies"], BARE_TESTS)
    if "extras" in chosen:
        optional = PROJECT["optional-dependencies"]
        for_users = re.search(r"\[(.*)\]", optional["all"][0])[1].split(",")
        wrong += [f"No test is listed for '{e}'." for e in for_users if e not in EXTRA_TESTS]
        requirements = [each for extra in EXTRA_TESTS for each in optional[extra]]
        tests = [test for each in EXTRA_TESTS.values() for test in each]
        wrong += try_lowest("extras", {*for_users, *EXTRA_TESTS}, requirements, tests)
    sys.exit("\n".join(wrong) or None)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - {"bare", "extras"}:
        sys.exit(f"Give bare, extras or nothing, and not {unknown.pop()}.")
    main(sys.argv[1:] or ["bare", "extras"])
