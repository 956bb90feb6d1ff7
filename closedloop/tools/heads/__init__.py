"""`closedloop head`: a head model from an MRI, made ahead of the session."""
