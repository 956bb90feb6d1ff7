"""`closedloop device` and `closedloop titrate`: current with no protocol."""
