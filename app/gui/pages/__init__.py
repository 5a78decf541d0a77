"""The views beside Live. Each is imported and built when it is first shown."""
