"""Measuring: optics and devices brought together, through their interfaces. Internal."""
