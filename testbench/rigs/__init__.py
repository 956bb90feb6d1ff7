"""These rigs stand in for a lab: its processes, screen, operator, amplifier and stimulator."""
