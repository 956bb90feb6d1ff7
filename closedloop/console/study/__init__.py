"""The study view: participants and their sessions, the key, and the study report."""
