"""What the console's other processes do. Nothing here imports Qt."""
