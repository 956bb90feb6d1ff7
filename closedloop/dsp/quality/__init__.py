"""Whether the EEG is fit to act on: its channels, its artifacts, and muscle in a biomarker."""
