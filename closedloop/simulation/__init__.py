"""A brain, its artifacts and a stimulator, for runs with no hardware."""
