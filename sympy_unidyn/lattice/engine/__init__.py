"""Running the steps: planning, threads, Dask and progress."""
