"""The studies and benchmarks behind the documented figures. Run one as `python -m sims.NAME`."""

from pathlib import Path

import mne

# So that `python -m sims.NAME` finds a study in whichever subject's folder it is.
__path__ += sorted(str(each.parent) for each in Path(__file__).parent.glob("*/__init__.py"))

mne.set_log_level("error")  # or MNE's log would break up the tables
