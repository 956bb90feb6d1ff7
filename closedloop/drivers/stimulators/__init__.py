"""The drivers of stimulators, and the serial line that they share."""
