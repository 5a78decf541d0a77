"""The bus: a capacitor, a rectifier that cannot sink, a braking chopper and a discharge resistor."""

from estimators.jit import Record, kernel, record_type

DC_LINK = record_type(
    real="voltage source_v source_factor source_current per_capacitance source_resistance precharge_current"
    " chopper_on_v chopper_off_v chopper_conductance discharge_rate",
    whole="on stiff chopper_works chopping",
)


@kernel
def charge_link(b: Record, power: float, step: float) -> None:
    """`power` is what both inverters take, W."""
    source_v = b.source_v * b.source_factor
    b.source_current = 0.0
    if b.on and b.stiff:
        b.voltage, b.source_current = source_v, power / max(source_v, 1.0)
        return
    b.chopping = b.chopper_works and b.voltage > (b.chopper_off_v if b.chopping else b.chopper_on_v)
    per_ampere = step * b.per_capacitance
    leak = b.chopper_conductance * per_ampere if b.chopping else 0.0
    if not b.on or b.source_factor < 1:
        leak += step * b.discharge_rate
    b.voltage = max(b.voltage - per_ampere * power / max(b.voltage, 10.0), 0.0) / (1 + leak)
    if b.on and b.voltage < source_v:
        b.source_current = min((source_v - b.voltage) / (b.source_resistance + per_ampere), b.precharge_current)
        b.voltage += per_ampere * b.source_current
