"""Our simulator and motulator on the same drive, in one run: python benchmarks/against_motulator.py

Both run the paper's test motor at 60 RPM and 1 A with 5 kHz current control and an averaged inverter. Ours also
has dead time, sensors, the shaft, the bus, every limit and three estimators. Needs `pip install motulator==0.5.0`.
"""

import importlib.util
import math
import time

from app.bench.benchmark import measure_numerics
from app.rigs.rig import load_rig

SIMULATED_S = 1.0


def motulator_x_real_time() -> float:
    from motulator.drive import model, utils
    from motulator.drive.control import sm

    rig = load_rig().file
    motor = rig.motor
    parameters = utils.SynchronousMachinePars(
        n_p=motor.pole_pairs, R_s=motor.resistance_ohm, L_d=motor.l_d_h, L_q=motor.l_q_h, psi_f=motor.pm_flux_wb
    )
    drive = model.Drive(
        model.VoltageSourceConverter(u_dc=rig.bus.voltage_v),
        model.SynchronousMachine(parameters),
        model.ExternalRotorSpeed(lambda t: math.tau + 0 * t),
    )
    references = sm.CurrentReferenceCfg(parameters, max_i_s=rig.limits.current_a, nom_w_m=math.tau * 50)
    control = sm.CurrentVectorControl(parameters, references, T_s=1 / 5000, sensorless=False)
    control.ref.tau_M = lambda t: 1.5 * motor.pole_pairs * motor.pm_flux_wb
    started = time.perf_counter()
    model.Simulation(drive, control).simulate(t_stop=SIMULATED_S)
    elapsed_s = time.perf_counter() - started
    print(f"motulator's current: {abs(drive.machine.data.i_s[-1]):.2f} A")
    return SIMULATED_S / elapsed_s


def main() -> None:
    ours = measure_numerics()["simulation_x_real_time"]
    print(f"ipmsm-bench: {ours:.0f} times real time")
    if importlib.util.find_spec("motulator") is None:
        print("motulator is not installed")
        return
    theirs = motulator_x_real_time()
    print(f"motulator: {theirs:.2f} times real time; ratio {ours / theirs:.0f}")


if __name__ == "__main__":
    main()
