"""The studies in sims/ and the tests share what is here. It imports neither, and isn't shipped."""
