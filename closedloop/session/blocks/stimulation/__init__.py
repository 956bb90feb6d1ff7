"""A stimulation block: its command, its decision to hold, and its verdict on the lock."""
