"""What becomes current: strategies, the safety gate, and the records of dose."""
