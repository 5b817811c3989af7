"""Arrays in, arrays out: resampling schemes and interval formulas. No Dask and no solver."""
