"""Readers of TDMS, MDF, MAT and NPZ files."""
