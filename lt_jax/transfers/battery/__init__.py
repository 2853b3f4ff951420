"""One revolution between nearby circular orbits, limited by power, with a battery."""
