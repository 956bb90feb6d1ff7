"""`closedloop networks`: a person's resting-state networks, found in their EEG (Liu 2017)."""
