"""Which channels of a calibration are bad, and which of its components are artifacts."""
