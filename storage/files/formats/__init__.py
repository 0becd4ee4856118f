"""One file for each format that another program writes."""
