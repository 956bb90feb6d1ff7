"""The electric field that the stimulation pads drive through the head."""
