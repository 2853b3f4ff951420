"""Transfers between orbits about one central body."""
