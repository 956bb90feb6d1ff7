"""Studies and tests keep their LSL streams on this machine."""

import os
from pathlib import Path

LOOPBACK_CFG = Path(__file__).with_name("lsl-loopback.cfg")


def keep_lsl_on_loopback():
    """liblsl reads this at its first use, here and in every process that is started from here."""
    os.environ.setdefault("LSLAPICFG", str(LOOPBACK_CFG))
