"""From raw pieces to checked columns of numbers and codes."""
