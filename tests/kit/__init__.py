"""What tests share: made-up EEG, real processes, and what a test needs of the machine."""
