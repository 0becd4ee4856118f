"""Work on a fleet's Parquet data set, in this process or on a Dask cluster."""
