"""`python -m closedloop`."""

import sys
from pathlib import Path

# Python puts the working folder first, where anyone's file could stand in for a library.
if sys.path[0] == str(Path.cwd()):
    sys.path.append(sys.path.pop(0))

from closedloop.cli import main

main()
