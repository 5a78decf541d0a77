"""Work around a real rig that is not a run: checking it, emulating it and taking oscilloscope records."""
