"""When kernels are compiled, how they are cached, and whom numba must not slow."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core import event

from closedloop import compiled
from closedloop.dsp.quality.flags import exceeds
from closedloop.session.runner import SessionRunner
from tests.kit.machine import ROOT
from tests.kit.simulated import simulate

PART = "from closedloop.compiled import part\n@part\ndef changed(x):\n    return {} * x\n"
KERNEL = """
from numba.core import event
from closedloop.compiled import kernel
from its_part import changed

@kernel
def apply(x: float) -> float:
    return changed(x)

with event.install_recorder("numba:compile") as compilations:
    print(apply(1), "compiled" if compilations.buffer else "cached")
"""


def python(*arguments, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "MNE_USE_NUMBA"}
    environment |= {"PYTHONPATH": str(ROOT), **variables}
    options = {"env": environment, "text": True, "timeout": 200}
    return subprocess.check_output([sys.executable, *map(str, arguments)], **options).split()


def test_a_kernel_is_cached_until_a_part_changes_and_outlives_a_damaged_cache(tmp_path):
    def run(factor):
        (tmp_path / "its_part.py").write_text(PART.format(factor))
        return python(tmp_path / "its_kernel.py", NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    (tmp_path / "its_kernel.py").write_text(KERNEL)
    assert [run(2), run(2)] == [["2.0", "compiled"], ["2.0", "cached"]]
    assert run(30) == ["30.0", "compiled"]
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:40])
    assert [run(30), run(30)] == 2 * [["30.0", "compiled"]]
    assert run(30) == ["30.0", "cached"]


def test_neither_help_nor_a_check_loads_numba_and_mne_is_told_not_to_use_it():
    script = (
        "import sys, closedloop, closedloop.cli; closedloop.check('demo');"
        "print('numba' in sys.modules); from mne._numba import has_numba; print(has_numba)"
    )
    assert python("-c", script)[-2:] == ["False", "False"]


def test_no_kernel_is_loaded_or_compiled_once_a_session_runs(tmp_path, monkeypatch):
    unready, run = [], SessionRunner.run

    def watched(*arguments):
        monkeypatch.setattr(compiled, "_compile", lambda function, _: unready.append(function))
        for compiler in compiled._compilers:
            compiler()
        with event.install_recorder("numba:compile") as compilations:
            run(*arguments)
        unready.extend(compilations.buffer)

    compiled.kernel(never_called)
    monkeypatch.setattr(SessionRunner, "run", watched)
    session = simulate(tmp_path, {"duration_s": 4, "settle_s": 2, "ramp_s": 1})
    assert session.summary["ended"] == "completed"
    assert not unready


def never_called(x: float) -> float:
    return x


def test_an_array_of_another_type_or_order_is_refused_and_never_misread():
    samples, limits = np.ones((4, 6)), np.ones(3)
    for wrong in (samples[:, ::2], samples.astype(np.float32), samples[0]):
        with pytest.raises(TypeError, match="No matching definition"):
            exceeds(wrong, limits)
