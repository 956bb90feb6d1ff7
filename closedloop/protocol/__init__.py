"""What an experiment is: the schemas of its files, and their loading."""
