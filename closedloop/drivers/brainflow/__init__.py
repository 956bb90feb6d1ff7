"""Boards that BrainFlow drives, such as those of OpenBCI, Muse and Unicorn."""
