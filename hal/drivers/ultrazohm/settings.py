"""Where a lab's firmware keeps each signal and set-point."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from hal.drivers.ultrazohm.commands import SEND_FIELD
from hal.samples import Row
from hal.settings import Settings

Signal = Annotated[int, Field(ge=1, le=9999)]
SendField = Annotated[int, Field(ge=1, le=20)]


#: Only firmware of contract version 2 has these, so a rig file for version 1 may use their numbers otherwise.
NEWER = ("identity", "waveform", "angle_source", "fixed_angle")


class _Map(Settings):
    @model_validator(mode="after")
    def _distinct(self) -> Self:
        self.require_distinct({name: at for name, at in self if name not in NEWER or name in self.model_fields_set})
        return self

    @staticmethod
    def require_distinct(numbers: dict[str, int]) -> None:
        names: dict[int, str] = {}
        for name, number in numbers.items():
            if names.setdefault(number, name) != name:
                raise ValueError(f"{names[number]} and {name} are both {number}; give each its own number")


class Signals(_Map):
    """Positions in the firmware's `JS_OberservableData` enum. Those from 29 follow the stock ones."""

    isr_period_us: Signal = 2
    lifecheck: Signal = 3
    i_a: Signal = 8
    i_b: Signal = 9
    i_c: Signal = 10
    theta_control: Signal = 20
    u_alpha: Signal = 29
    u_beta: Signal = 30
    u_dc: Signal = 31
    encoder_counts: Signal = 32
    carrier_phase: Signal = 33
    injection_v: Signal = 34
    injection_hz: Signal = 35
    life_thousands: Signal = 36
    heartbeat_echo: Signal = 37
    fault_code: Signal = 38
    identity: Signal = 39


class SendFields(_Map):
    i_d: SendField = 1
    i_q: SendField = 2
    injection_v: SendField = 3
    injection_hz: SendField = 4
    heartbeat: SendField = 5
    watchdog_s: SendField = 6
    waveform: SendField = 7
    angle_source: SendField = 8
    fixed_angle: SendField = 9


#: What channels 2 and up carry. The first and the last channel both carry the life counter.
STREAMED = (
    *(row.name.lower() for row in Row),
    "heartbeat_echo",
    "fault_code",
    "isr_period_us",
    "life_thousands",
    "identity",
)


class UltraZohmSettings(Settings):
    host: str = Field(pattern=r"^[A-Za-z0-9._:-]{1,253}$")
    port: int = Field(default=1000, ge=1, le=65535)
    sample_rate_hz: float = Field(ge=1000, le=200_000)
    watchdog_s: float = Field(default=0.5, ge=0.1, le=3)
    #: The rows of NetworkSendStruct, which has 20 whatever JS_CHANNELS is. The fewest leave out identity.
    channels: int = Field(default=20, ge=len(STREAMED) + 1, le=20)
    samples_per_frame: int = Field(default=15, ge=4, le=200)  # JS_SAMPLES_PER_PACKET
    protocol: Literal["auto", "streaming", "lockstep"] = "auto"
    error_reset_id: int = Field(default=32, ge=10, le=200)
    last_command_id: int = Field(default=32, ge=10, le=200)  # of gui_button_mapping
    signals: Signals = Signals()
    send_fields: SendFields = SendFields()

    @model_validator(mode="after")
    def _reset_is_a_button(self) -> Self:
        if self.error_reset_id > self.last_command_id:
            raise ValueError(
                f"error_reset_id is {self.error_reset_id}, but the firmware's commands end at {self.last_command_id},"
                " and some builds halt on an unknown one. If you have added commands, raise last_command_id"
            )
        if self.error_reset_id in (SEND_FIELD + number for name, number in self.send_fields if name not in NEWER):
            raise ValueError(f"error_reset_id is {self.error_reset_id}, which is the id of one of the send_fields")
        return self
