"""One module per algorithm. Each builds a Dask delayed graph and leaves the arithmetic to ``stats``."""
