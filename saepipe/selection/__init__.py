"""Choosing a model: its terms, its transformation and its errors."""
