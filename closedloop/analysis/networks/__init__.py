"""Resting-state networks from the power envelopes of a person's EEG (Liu 2017)."""
