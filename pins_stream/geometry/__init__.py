"""The only code that knows what a cost is: metrics, trees, tiles and the scan on Dask."""
