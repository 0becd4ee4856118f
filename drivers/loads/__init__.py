"""Electronic loads and source-measure units."""
