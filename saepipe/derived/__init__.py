"""What follows from a method's estimates and draws, whichever method made them."""
