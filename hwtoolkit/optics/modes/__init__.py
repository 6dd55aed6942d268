"""Families of modes, one to a file. Internal."""
