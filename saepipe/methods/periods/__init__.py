"""The errors of the changes between periods, for each kind of method."""
