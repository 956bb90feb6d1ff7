"""These studies measure head models, their leadfields and how well they localise."""
