"""Optimal control from one scalar Hamiltonian. Knows nothing of space."""
