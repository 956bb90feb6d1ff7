"""The head model, the inverse operator and regions of interest."""
