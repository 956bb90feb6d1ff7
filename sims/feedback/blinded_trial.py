"""A double-blind trial on 20 simulated participants: some who can learn, and some who can't.

Give a folder to keep the sessions and reports in.
"""

import sys
import tempfile
from pathlib import Path

from sims.table import row
from testbench.measures.learning import trial

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        root = Path(sys.argv[1] if len(sys.argv) > 1 else scratch)
        row("change (SD)", "real", "sham", "CI from", "to", "p")
        for name, rate in (("learners", 1), ("non-learners", 0)):
            row(name, *trial(root / name, rate, sessions=2).values())
