"""These studies map resting networks in simulated and public recordings."""
