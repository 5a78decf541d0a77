"""Repeating the paper: its simulation, its experiments and its claims of order."""
