"""The oscilloscope of the Live view."""
