"""What is computed from a wavefunction: its energy and observables, its samples, and its start."""
