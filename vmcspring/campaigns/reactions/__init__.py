"""Energy differences: a run for each species of a reaction, and their sum."""
