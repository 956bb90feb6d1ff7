"""A head of many tissues, solved by finite elements."""
