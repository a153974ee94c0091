"""What is estimated, for which groups, and from which sums. It knows no method."""
