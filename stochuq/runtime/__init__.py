"""Building Dask graphs, running them, and the clusters they run on."""
