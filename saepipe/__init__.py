"""Small-area estimates of income and poverty from a survey and a census."""
