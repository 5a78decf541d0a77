"""Drivers for equipment that labs can buy. Each class takes its `Settings`, the table of a rig file."""
