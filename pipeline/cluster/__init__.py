"""Batch work, in this process's threads or on Dask."""
