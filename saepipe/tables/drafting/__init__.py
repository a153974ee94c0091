"""The guesses behind `saepipe init`."""
