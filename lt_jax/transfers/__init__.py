"""The problem families: each has its Hamiltonian, end conditions and first guess."""
