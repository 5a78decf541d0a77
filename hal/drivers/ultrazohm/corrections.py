"""The drive's corrections as commands: a value in the fixed angle's field, and then its code as the angle source."""

from collections.abc import Mapping

from hal.drivers.ultrazohm.commands import SEND_FIELD, Command
from hal.drivers.ultrazohm.settings import SendFields
from hal.firmware.contract import AS_FLASHED, CORRECTIONS, FIRST_CORRECTION, KEEP_SOURCE

#: So that neither a heartbeat nor a Stop finds a long queue in the drive.
AT_A_TIME = 4


class Corrections:
    def __init__(self, fields: SendFields) -> None:
        self._value, self._code = SEND_FIELD + fields.fixed_angle, SEND_FIELD + fields.angle_source
        self._wanted: dict[str, float] = {}
        self._sent: dict[str, float] | None = None  # None: another program may have left any
        self.pending = False

    def forget(self) -> None:
        self._sent, self.pending = None, False

    def want(self, values: Mapping[str, float] | None = None) -> None:
        """Without values, the last ones again."""
        self._wanted = self._wanted if values is None else dict(values)
        self.pending = self._wanted != self._sent

    def take(self) -> list[Command]:
        """The drive can miss a command, so each goes twice. They leave both fields to be set again."""
        keep = (self._code, float(KEEP_SOURCE))
        commands = [keep, (self._value, 0.0), keep]
        if self._sent is None or self._sent.keys() - self._wanted.keys():
            self._sent = {}
            commands += [(self._code, float(AS_FLASHED)), keep] * 2
        for name in [name for name, value in self._wanted.items() if self._sent.get(name) != value][:AT_A_TIME]:
            self._sent[name] = self._wanted[name]
            value, code = (
                (self._value, self._sent[name]),
                (self._code, float(FIRST_CORRECTION + CORRECTIONS.index(name))),
            )
            commands += [value, keep, value, code, value, code]
        self.pending = self._wanted != self._sent
        return commands
