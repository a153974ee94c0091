"""The tables with one row for each area, and preparation without a census."""
