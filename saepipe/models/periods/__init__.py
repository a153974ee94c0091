"""What ties several periods together: the clusters of a panel, and area effects that last."""
