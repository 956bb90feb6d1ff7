"""The studies and benchmarks behind the documented figures. Run one as `python -m sims.NAME`."""
