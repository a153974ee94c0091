"""From parameter vectors and the census's shards to every group's values."""
