"""What every run checks and records about itself."""
