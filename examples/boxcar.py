"""An estimator of one's own: demodulate the current's steps, and average them over two carrier periods.

boxcar-rig.toml names this class, and it then appears in the window's plots, in runs and in replay:

    ipmsm-bench run speed-reversal --rig examples/boxcar-rig.toml
"""

import numpy as np

from ipmsm_bench import Estimate, Estimator, Parameters, Setup, Signals


class BoxcarSettings(Parameters):
    periods: float = 2.0


class Boxcar(Estimator):
    Settings = BoxcarSettings

    def __init__(self, setup: Setup, settings: BoxcarSettings | None = None) -> None:
        super().__init__(setup, settings)
        length = round(self.settings.periods * setup.samples_per_period)
        self.window = np.ones(length) / length
        # Carried from block to block, so that the output does not depend on the cuts.
        self.last_current = complex(np.nan)
        self.recent = np.full(length - 1, complex(np.nan))

    def process(self, signals: Signals) -> Estimate:
        setup, motor = self.setup, self.setup.motor
        correction = setup.calibration.correction("lti", setup.injection.frequency_hz) if setup.calibration else None
        lag = (correction.phase_lag_rad if correction else 0.0) + np.pi / setup.samples_per_period
        slope = np.diff(signals.current, prepend=self.last_current) * setup.sample_rate_hz
        per_volt = 1 / np.where(signals.carrier_v > 0, signals.carrier_v, np.nan)
        mixed = np.r_[self.recent, 2 * slope * np.sin(signals.carrier_phase - lag) * per_volt]
        self.last_current, self.recent = signals.current[-1], mixed[len(signals) :]

        output = np.convolve(mixed, self.window, "valid")
        if correction:
            output = correction.l1 * output.real + correction.l2_per_h + 1j * correction.l3 * output.imag
        saliency = (output - (1 / motor.l_d_h + 1 / motor.l_q_h) / 2) * np.sign(motor.l_q_h - motor.l_d_h)
        return Estimate(theta=np.angle(saliency) / 2, valid=np.isfinite(output))
