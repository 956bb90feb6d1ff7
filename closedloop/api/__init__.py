"""The public verbs, which put the parts together."""
