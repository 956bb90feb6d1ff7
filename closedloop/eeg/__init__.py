"""Chunks, channel labels and types, units, and readers of recordings and electrodes."""
