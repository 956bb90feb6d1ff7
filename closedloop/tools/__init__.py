"""Features that stand beside the loop, each with its own settings, files and report."""
