"""`closedloop sweep`: dry runs of a protocol over a grid of settings, sources and seeds."""
