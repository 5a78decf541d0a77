"""The errors that reach users. Each carries one whole message and is shown without a traceback."""


class BenchError(Exception):
    """Base of every error that ipmsm-bench raises on purpose."""


class InputError(BenchError, ValueError):
    """A file, value or request was refused. The message names the cause and the fix."""


class RigError(BenchError):
    """The rig tripped, or a device failed."""


class StoppedError(BenchError):
    """Stop was pressed while this work was under way."""
