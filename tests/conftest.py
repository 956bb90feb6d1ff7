import atexit
import os
import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import pytest
from hypothesis import settings

from testbench.loopback import LOOPBACK_CFG, liblsl_accepts

# Set before liblsl and NumPy are loaded, and inherited by every process that a test starts. With a
# session id of its own, each worker sees only its own streams.
_scratch = Path(tempfile.mkdtemp(prefix="closedloop-tests-"))
atexit.register(shutil.rmtree, _scratch, ignore_errors=True)
_loopback = LOOPBACK_CFG.read_text()
(_scratch / "lsl.cfg").write_text(_loopback.replace("[lab]", f"[lab]\nSessionID = {_scratch.name}"))
os.environ["LSLAPICFG"] = str(_scratch / "lsl.cfg")
os.environ["CLOSEDLOOP_HOME"] = str(_scratch / "home")
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
# With a path or a line that it can't read, liblsl would announce the tests' streams to the network.
if os.name == "nt" and not liblsl_accepts(_scratch / "lsl.cfg"):
    pytest.exit("liblsl did not load the settings that keep its streams on this machine.")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="module")
def precedence():
    """Run a module, and all that it starts, ahead of the other workers, where the system allows.

    A live session that other tests starve of processor time rightly stops its current.
    """
    if os.name == "nt":  # where a session raises its own priority
        yield
        return
    usual = os.getpriority(os.PRIO_PROCESS, 0)
    with suppress(PermissionError):
        os.setpriority(os.PRIO_PROCESS, 0, usual - 5)
    yield
    os.setpriority(os.PRIO_PROCESS, 0, usual)
