"""The independent check of every leg: its control is flown again by Newton's law."""
