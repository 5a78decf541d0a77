"""The Live view: controls, the rig at a glance, and what the estimators make of it."""
