"""What a network is first fitted to, from PySCF: Hartree-Fock, or a small CI state."""
