"""Turbulent air: its statistics, random screens that have them, and the mean results."""
