"""The methods, indicators and warnings, as plain records. It imports no NumPy, so the config can read it."""
