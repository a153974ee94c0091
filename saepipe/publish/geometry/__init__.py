"""The areas' shapes: reading them, matching them to codes, simplifying them and finding their neighbours."""
