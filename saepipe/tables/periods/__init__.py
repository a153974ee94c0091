"""Several survey rounds in one file: their order, their rows and their poverty lines."""
