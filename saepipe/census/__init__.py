"""The census as the methods see it: its shards' rows, and its profile."""
