"""Writes docs/reference.md from the code. Run it as `python -m testbench.reference`."""
