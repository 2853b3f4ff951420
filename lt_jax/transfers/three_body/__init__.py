"""Transfers in the Earth-Moon system, by the direct or the indirect method."""
