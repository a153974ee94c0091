"""The areas' shapes: reading them, matching them to codes, and simplifying them."""
