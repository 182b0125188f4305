"""Averaging a periodic cell's energy over a grid of twists."""
