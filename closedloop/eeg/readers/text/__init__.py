"""Recordings that are saved as text: one reader of tables, and a description for each maker."""
