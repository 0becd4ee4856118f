"""What the formats share: text, cells, headers, numbers, units and times."""
