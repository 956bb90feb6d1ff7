"""Formats that need more than a call to MNE, a file for each."""
