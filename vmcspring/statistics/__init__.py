"""Means, error bars and clipping of samples. Nothing here knows what was sampled."""
