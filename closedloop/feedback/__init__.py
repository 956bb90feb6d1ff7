"""Reward rules, the yoked sham, and the blinded allocation to real or sham feedback."""
