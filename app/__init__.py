"""The application: bench, sequences, records, captures, reports, command line and window."""

__version__ = "1.0.0"
