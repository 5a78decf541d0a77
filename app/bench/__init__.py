"""The bench: its states, its acquisition thread and its limits."""
