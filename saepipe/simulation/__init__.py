"""Simulation studies: how a method behaves over repeated samples from a population whose truth is known."""
