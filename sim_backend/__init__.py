"""The simulated rig: physics, drive firmware, the device interfaces over them and wire emulators."""
