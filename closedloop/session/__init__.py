"""The state machine, the loop and the recorder."""
