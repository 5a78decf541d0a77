"""Calibrating from a few seconds of turning with the encoder. Estimators see only the result."""
