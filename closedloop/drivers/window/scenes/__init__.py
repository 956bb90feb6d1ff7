"""The displays that move: a lab's film, the built-in video, and the game."""
