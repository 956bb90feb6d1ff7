"""Opens a session's source, understands its channels, and finds its calibration."""
