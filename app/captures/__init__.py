"""Captures that other instruments saved: reading them, and preparing them for the estimators."""
