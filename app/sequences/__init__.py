"""Scripted tests: sequence files, their check, their run and sweeps over them."""
