"""A head as a volume of tissues, from labels or from three layers, for finite elements."""
