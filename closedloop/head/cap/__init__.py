"""Putting a cap's electrodes on a head."""
