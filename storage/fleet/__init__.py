"""The Parquet data set of a fleet of sites, which docs/fleet.md describes. Needs pyarrow."""
