"""What the methods give, and the table that is made of it."""
