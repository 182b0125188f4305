"""Tools for working on vmcspring. They are not installed with it."""
