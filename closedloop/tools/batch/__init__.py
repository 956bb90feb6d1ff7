"""Running many jobs on Dask."""
