"""Gates and warnings about input that can be read, but may not mean what its author intended."""
