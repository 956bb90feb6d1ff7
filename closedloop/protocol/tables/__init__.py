"""The tables that a protocol is made of, each with the checks that need no other table."""
