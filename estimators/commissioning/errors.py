"""Why data cannot be commissioned or scored."""


class CommissioningError(ValueError):
    """The message names the cause and the fix."""
