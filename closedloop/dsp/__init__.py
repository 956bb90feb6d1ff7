"""Causal processors: arrays in, arrays out, samples × channels, no I/O."""
