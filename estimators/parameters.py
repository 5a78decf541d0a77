"""What the estimators assume about the motor and the injection."""

from pydantic import BaseModel, ConfigDict, Field

MIN_SAMPLES_PER_PERIOD = 4
MAX_SAMPLES_PER_PERIOD = 100_000


class Parameters(BaseModel):
    """Checked and immutable."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


class Motor(Parameters):
    pole_pairs: int = Field(ge=1, le=100)
    resistance_ohm: float = Field(ge=0, le=1e3)
    l_d_h: float = Field(ge=1e-6, le=2)
    l_q_h: float = Field(ge=1e-6, le=2)
    pm_flux_wb: float = Field(gt=0, le=50)


class Injection(Parameters):
    """`amplitude_v · sin(2π · frequency_hz · t)` on the α axis."""

    frequency_hz: float = Field(ge=10, le=1e5)
    amplitude_v: float = Field(ge=0, le=1e3)


def check_carrier(frequency_hz: float, sample_rate_hz: float) -> None:
    if not MIN_SAMPLES_PER_PERIOD <= sample_rate_hz / frequency_hz <= MAX_SAMPLES_PER_PERIOD:
        raise ValueError(
            f"an injection at {frequency_hz:g} Hz needs {MIN_SAMPLES_PER_PERIOD} to {MAX_SAMPLES_PER_PERIOD} samples"
            f" a period; at {sample_rate_hz:g} samples a second use at most"
            f" {sample_rate_hz / MIN_SAMPLES_PER_PERIOD:g} Hz"
        )
