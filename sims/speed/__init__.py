"""These benchmarks time the loop, the console and calibration, and run them for long."""
