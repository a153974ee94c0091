"""From fitted parameters and census shards to estimates and their errors."""
