"""What is made of a session once it is over."""
