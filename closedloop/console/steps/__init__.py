"""The six steps of a session."""
