"""Only the tests use what is here. What the studies use too is in testbench/."""
