"""A rig's estimators at work: side by side on a stream, over a capture or a run, and in a drive's firmware."""
