"""Electrode positions: built-in caps, the files that digitisers write, and their labels."""
