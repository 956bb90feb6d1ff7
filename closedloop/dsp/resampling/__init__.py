"""Taking EEG to a lower sampling rate."""
