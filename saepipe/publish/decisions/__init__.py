"""How many, and which areas: the derived tables as people and other programs get them."""
