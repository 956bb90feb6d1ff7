"""A throwaway session runs in a temporary folder, and writes no report."""

import tempfile
from contextlib import contextmanager
from pathlib import Path

import mne
import tomli_w

import closedloop

OCCIPITAL = {"mni_mm": [0, -88, 8], "radius_mm": 15}

# MNE's remarks on a recording are RuntimeWarnings, which would fail a test.
mne.set_log_level("error")


@contextmanager
def session(protocol, source, **options):
    """A dictionary as `source` is a scenario, whose recording may be an `mne.io.Raw`."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(source, dict):
            if isinstance(recording := source.get("recording"), mne.io.BaseRaw):
                recording.save(path := Path(folder) / "brain_raw.fif")
                source = source | {"recording": str(path)}
            (scenario := Path(folder) / "scenario.toml").write_text(tomli_w.dumps(source))
            source = f"sim:{scenario}"
        yield closedloop.run(protocol, source, Path(folder) / "session", report=False, **options)
