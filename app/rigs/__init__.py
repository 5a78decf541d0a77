"""Rig files and calibration files."""
