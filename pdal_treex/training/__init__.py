"""Fits the detector's model: examples from plots, and the networks from those."""
