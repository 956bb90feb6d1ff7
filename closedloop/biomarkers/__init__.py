"""Numbers that the loop acts on, estimated from cleaned EEG."""
