"""Readers of recordings: `files` opens a path, and the others each read some formats."""
