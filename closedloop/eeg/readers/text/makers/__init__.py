"""What the columns mean in the text files of each maker, and in a plain table."""
