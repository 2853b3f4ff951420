"""Long flights between the Earth and the Moon: spirals, passages, captures and the real sky."""
