"""Where blocks of work run: in this thread, on Dask's threads, or on a cluster."""
