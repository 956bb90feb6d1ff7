"""The command that prepares a participant's head."""

from pathlib import Path


def head(t1: Path, out: Path) -> None:
    """Make a head model from a T1 image."""
