"""Lab Streaming Layer: live EEG and markers in, and the results out."""
