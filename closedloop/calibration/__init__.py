"""What is learnt from a resting recording, and the filters derived from it."""
