"""Puts a session together, for `run`, `start`, `replay` and the console alike."""
