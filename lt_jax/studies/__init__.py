"""Many cases at once: shadow portraits and sweeps."""
