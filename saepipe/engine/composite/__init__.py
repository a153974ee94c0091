"""From the model behind `composite` to the groups' values."""
