"""The networks to look for: their maps on the grid, and their names."""
