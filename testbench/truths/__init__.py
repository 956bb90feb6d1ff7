"""These truths are worked out independently of the code that is scored against them."""
