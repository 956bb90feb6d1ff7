"""The operator's Qt application. All that is slow, and the loop, runs in `work`'s processes."""
