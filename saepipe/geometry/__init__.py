"""Boundaries as shapes, for the maps and for a grid."""
