"""Whole-brain maps, made as the session runs but off its loop."""
