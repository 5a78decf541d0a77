"""The command line. Each command imports its work on use, so that start-up stays quick."""
