"""What a replay takes from a session's folder, in place of the operator and the clock."""
