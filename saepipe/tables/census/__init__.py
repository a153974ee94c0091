"""The single pass over the census, and its sorted shards."""
