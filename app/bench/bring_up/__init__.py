"""The start of every commissioning: with small currents, and trusting no sensor, it finds how the rig is wired."""
