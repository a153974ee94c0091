"""A release's files. All are made from its one table, which holds only what the public may see."""
