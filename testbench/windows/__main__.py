"""Runs the tests that concern Windows under Wine, or else pytest with the arguments given."""

import subprocess
import sys

from testbench.windows.wine import HOME, PYTHON, ROOT, environment, set_up, windows_path

TESTS = [
    "tests/cli/test_tutorial.py::test_the_wheel_runs_the_demo_away_from_the_checkout",
    "tests/drivers/window/test_live_session.py",
    "tests/console/test_start.py",
    "tests/console/designer/test_draft.py",
    "tests/console/designer/test_designer.py::test_a_tacs_experiment_is_put_together_by_clicks",
    "tests/console/test_steps.py::test_a_source_is_inspected_from_the_first_step",
    "tests/store/test_open_files.py",
    "tests/stimulation/test_dose_log.py",
    "tests/drivers/test_operator.py",
    "tests/drivers/test_osc.py",
    "tests/drivers/test_punctual.py",
    "tests/drivers/stimulators/test_ports.py",
    "tests/tools/doctor",
    "tests/test_background.py",
    "tests/test_compiled.py",
    "tests/test_install.py",
    "tests/test_whole_files.py",
]
# Wine's desktop keeps the output of whichever process first needs it. If that were a process that a
# test had started, the test would wait for ever for that output's end.
_PYTEST = "import ctypes, pytest; ctypes.windll.user32.GetDesktopWindow(); exit(pytest.main())"
_SCREEN = ["xvfb-run", "--auto-servernum", "--server-args=-screen 0 1366x768x24 -nolisten tcp"]


def pytest(*arguments):
    variables = environment() | {
        "CI": "true",  # so that a test fails where it would have skipped for a missing package
        # Compiling the libraries anew would take most of each process's time.
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": windows_path(HOME / "bytecode"),
    }
    command = [*_SCREEN, "wine", PYTHON / "python.exe", "-c", _PYTEST, "-p", "no:cacheprovider"]
    # Wine's Python can't start on every kind of file that Linux may give it, but can on a pipe.
    with subprocess.Popen(
        [*command, *arguments],
        cwd=ROOT,
        env=variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        while said := process.stdout.read1():
            sys.stdout.buffer.write(said)
            sys.stdout.flush()
    return process.returncode


if __name__ == "__main__":
    set_up()
    if sys.argv[1:]:
        sys.exit(pytest(*sys.argv[1:]))
    # Collecting every test shows that none needs POSIX merely to be imported.
    sys.exit(pytest("--collect-only", "-qqq") or pytest("--durations=5", *TESTS))
