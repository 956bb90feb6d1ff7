"""Checks a session's stimulation against every limit, and arms the stimulator."""
