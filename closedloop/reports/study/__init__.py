"""The report across the sessions of a study."""
