"""Warnings about input that can be read, but may not mean what its author intended. All come before the fit."""
