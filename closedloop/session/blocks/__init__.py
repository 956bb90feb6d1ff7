"""What the loop does during each kind of block."""
