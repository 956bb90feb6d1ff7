"""MATLAB's files, with large arrays left on disk: EEGLAB, FieldTrip and plain arrays."""
