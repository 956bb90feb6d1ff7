"""The Methods section of a report: what a session did, in the words of a paper."""
