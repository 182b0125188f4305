"""A run's compiled steps: their sizes, compiling them ahead, and sharing them."""
