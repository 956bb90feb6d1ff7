"""The outside world: LSL, recordings, serial stimulators and displays."""
