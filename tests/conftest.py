import os
from pathlib import Path

from hypothesis import settings

# Before liblsl is loaded, and inherited by every process that a test starts.
os.environ["LSLAPICFG"] = str(Path(__file__).with_name("lsl-loopback.cfg"))

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
