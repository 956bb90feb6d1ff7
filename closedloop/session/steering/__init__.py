"""What happens between two chunks: faults, pauses, skips and changes, and who decides them."""
