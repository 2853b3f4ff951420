"""First guesses and homotopies for a transfer about one body, as a table of strategies."""
