"""AC-REG, which removes the artifact of stimulation: as published, and anchored to calibration."""
