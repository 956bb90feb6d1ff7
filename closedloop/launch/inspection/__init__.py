"""`inspect`: how a source is understood, without recording it."""
