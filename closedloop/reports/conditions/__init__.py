"""A session's stimulation by condition: the rhythm, the phase achieved, and the responses."""
