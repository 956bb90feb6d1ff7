"""A study reports each of these measures in full, and a test checks a sample of it."""
