"""Readers and writers: mission files, stored results and exports."""
