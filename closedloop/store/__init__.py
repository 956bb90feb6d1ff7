"""The session folder: the names of its files, its summary, its one writer and its one reader."""
