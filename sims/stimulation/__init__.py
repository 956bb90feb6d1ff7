"""These studies measure the current: its timing, field and effect, and its end after a fault."""
