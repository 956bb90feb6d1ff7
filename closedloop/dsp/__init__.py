"""Causal processors: arrays in, arrays out, samples × channels, no I/O.

A processor with a `catch_up` method puts off whatever its output doesn't need, so that the loop can
send its command first. Its next call catches up by itself, so the output never depends on when.
"""
