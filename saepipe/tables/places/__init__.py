"""What takes the place of a census: a table of sub-areas, and the grid that makes one from rasters."""
