"""The errors that reach users. Each carries one whole message and is shown without a traceback."""

from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from estimators.findings import Finding


class BenchError(Exception):
    """Base of every error that ipmsm-bench raises on purpose."""

    #: What was found out about the rig on the way to it.
    findings: "tuple[Finding, ...]" = ()

    def reworded(self, message: str) -> Self:
        error = type(self)(message)
        error.findings = self.findings
        return error


class InputError(BenchError, ValueError):
    """A file, value or request was refused. The message names the cause and the fix."""


class RigError(BenchError):
    """The rig tripped, or a device failed."""


class StoppedError(BenchError):
    """Stop was pressed while this work was under way."""
