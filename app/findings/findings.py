"""All that is shown of one calibration."""

import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from app.errors import InputError
from app.finding_text import sentence
from app.findings.export import write_flux_map
from app.findings.harmonics import harmonics_of
from app.findings.plane import Mask, Plane
from app.findings.values import figure, values_of
from app.messages import Action, Message
from app.rigs.calibration_files import CalibrationLike, calibration_for, load_calibration
from app.rigs.rig import RigLike, load_rig
from estimators.calibration import Calibration
from estimators.drive_model import drop_curve
from estimators.magnetics import FluxMap, Magnetics

DROP_POINTS = 401
#: A random angle's, which a calibration stores for an estimator that was mostly not valid.
NOT_VALID_RMSD_RAD = math.pi / math.sqrt(12)
SOURCES = {"capture": "a capture", "rig": "real hardware", "simulation": "a simulated rig"}
ABOUT_VALUES = (
    "± is one standard deviation. The inductances and the magnet's flux are at zero current, and angles are electrical."
)
ABOUT_HARMONICS = (
    "By their order in the stator's frame, as a share of the magnet's flux (with no magnet, of the largest flux) or of"
    " the mean inductance. Their uncertainty is not determined."
)


class Findings:
    """A calibration's values with their uncertainty, its maps, and what limits them.

    `rig` adds the nameplate, and the flux map of a calibration that was made with one.
    """

    def __init__(self, calibration: CalibrationLike, rig: RigLike | None = None) -> None:
        loaded = None if rig is None else load_rig(rig)
        found = calibration if isinstance(calibration, Calibration) else load_calibration(calibration)
        if loaded:
            calibration_for(loaded, found)
        self.calibration, learnt = found, found.flux
        rigs_map = loaded.flux_map if loaded else None
        given = rigs_map if rigs_map and learnt and learnt.given_map and _has_constants_of(found, rigs_map) else None
        self._map_was_given = bool(learnt and learnt.given_map)
        self._map_is_overruled = bool(rigs_map and not given and not (learnt and learnt.was_compared_with(rigs_map)))
        self.values = values_of(found, loaded.file.motor if loaded else None)
        self.plane = Plane.of(found, learnt, given) if learnt and (given or not self._map_was_given) else None
        self.harmonics = harmonics_of(self.plane) if self.plane else []
        #: The drop is of one phase, at a steady current.
        self.drop_current_a = np.linspace(-1, 1, DROP_POINTS) * found.conditions.peak_current_a
        self.drop_v = drop_curve(found.drive, self.drop_current_a) if found.drive else None

    @property
    def no_map_reason(self) -> str | None:
        if self.plane:
            return None
        if self._map_was_given:
            reason = "its flux is that of a given flux map, which it does not hold; "
            return Message(reason, Action.GIVE_RIG, " naming that map")
        if self.calibration.drive:
            return "it is of an earlier release, which learnt no flux map; commission again"
        return "it was made with no voltage, so no flux was learnt; commission from a capture that has the voltage"

    @property
    def notes(self) -> list[str]:
        """Where it holds, and what it means for injection."""
        return [self._origin(), self._range(), *self._about_the_flux(), *self._about_injection(), *self._polarity()]

    @property
    def warnings(self) -> list[str]:
        """What commissioning found wrong with the rig, and what it corrected."""
        return [sentence(found) for found in self.calibration.findings]

    @property
    def quality(self) -> str:
        """On what data the errors before and after are measured, and what the model leaves."""
        quality, carrier = self.calibration.quality, self.calibration.conditions.injection.amplitude_v
        if quality.held_out_fraction:
            text = f"Judged on held-out data: the {100 * quality.held_out_fraction:.0f} % that was kept from the fit."
        else:
            text = "Judged on the fitted data, as none was held out, so other data may give larger errors."
        if quality.residual_fraction is None:
            return text
        whose = "carrier" if carrier else "motor"
        return f"{text} The model leaves {100 * quality.residual_fraction:.1f} % of the {whose}'s flux unexplained."

    @property
    def errors_rad(self) -> dict[str, tuple[float | None, float | None]]:
        """Each estimator's RMSD before and after; None where it was mostly not valid."""
        quality = self.calibration.quality
        before, after = (
            {name: rmsd for name, rmsd in scores.items() if not math.isclose(rmsd, NOT_VALID_RMSD_RAD)}
            for scores in (quality.rmsd_before_rad, quality.rmsd_after_rad)
        )
        return {name: (before.get(name), after.get(name)) for name in quality.rmsd_after_rad}

    @property
    def no_harmonics_reason(self) -> str | None:
        return None if self.harmonics else "none found" if self.plane and self.plane.known.any() else "not determined"

    def as_json(self) -> dict[str, Any]:
        return {
            "values": {value.key: value.as_json() for value in self.values},
            "harmonics": [asdict(harmonic) for harmonic in self.harmonics],
            "salient": self.calibration.salient,
            "notes": [*self.notes, self.quality],
            "warnings": self.warnings,
        }

    def export(self, path: str | os.PathLike[str], overwrite: bool = False) -> Path:
        """Writes the flux map as CSV or MAT, by the name's suffix."""
        if not self.plane:
            raise InputError(Message("this calibration has no flux map to export: ", self.no_map_reason))
        write_flux_map(self.plane, self.values, self.notes, Path(path), overwrite)
        return Path(path)

    def _origin(self) -> str:
        made = self.calibration.conditions
        injection = f"the injection {made.injection.in_words()}" if made.injection.shape.injects else "no injection"
        bus = f" and a {made.bus_voltage_v:.0f} V bus" if made.bus_voltage_v else ""
        return f"Made from {SOURCES[made.source]} at about {figure(made.speed_rpm, 2)} RPM, with {injection}{bus}."

    def _range(self) -> str:
        made = self.calibration.conditions
        ranges = [
            f"{axis} from {figure(covered[0], 3)} to {figure(covered[1], 3)} A"
            for axis, covered in (("the d current", made.i_d_range_a), ("the q current", made.i_q_range_a))
            if covered
        ]
        axes = f": {' and '.join(ranges)}" if ranges else "; the range on each axis was not recorded"
        return f"Commissioned up to {figure(made.peak_current_a, 3)} A{axes}."

    def _about_the_flux(self) -> list[str]:
        calibration = self.calibration
        if not calibration.drive:
            return ["With no voltage only the encoder's offset and the paper's corrections were fitted."]
        if not calibration.flux:
            return ["It is of an earlier release, which learnt no flux map and kept no uncertainty. Commission again."]
        notes = []
        if self._map_was_given:
            notes.append(
                "The mean flux is that of the given flux map, which the measurement bears out."
                if calibration.flux.compared_map
                else "The mean flux was taken from a given flux map, and not measured."
            )
        elif all(series.order for series in calibration.flux.series):
            notes.append("No saturation was found: the inductances are constant over that range.")
        if self._map_is_overruled:
            notes.append("The rig names another flux map, which the estimators use in place of this one.")
        return notes

    def _about_injection(self) -> list[str]:
        calibration, plane, notes = self.calibration, self.plane, []
        if not calibration.salient:
            notes.append(
                "The motor has no saliency, so injection cannot tell its angle at rest; at speed the back-EMF does."
            )
        if not plane or not plane.known.any():
            return notes
        if not calibration.salient:
            if (rest := plane.known & ~plane.blind).any():
                notes.append(f"Saturation still gives a signal over {_share(plane, rest)}.")
            return notes
        if plane.blind.any():
            notes.append(f"Injection cannot work over {_share(plane, plane.blind)}.")
        else:
            least, most = 100 * np.percentile(plane.saliency[plane.known], [0, 100])
            span = " to ".join(dict.fromkeys([f"{least:.0f}", f"{most:.0f}"]))
            notes.append(f"Injection can work at all the commissioned currents. The saliency is {span} %.")
        if plane.axis_lost.any():
            notes.append(
                f"The saliency collapses or turns with the current over {_share(plane, plane.axis_lost)}."
                " An estimator that only follows its axis is lost there."
            )
        return notes

    def _polarity(self) -> list[str]:
        calibration = self.calibration
        if calibration.polarity or calibration.conditions.source == "capture" or not calibration.motor.has_magnet:
            return []
        return ["The polarity cannot be told at standstill: the d axis did not saturate, or was not pulsed."]


def _share(plane: Plane, region: Mask) -> str:
    """And the least current that lies in it."""
    least = figure(float(np.abs(plane.current[region]).min()), 2)
    return f"{figure(100 * region.sum() / plane.known.sum(), 2)} % of the commissioned currents, from {least} A up"


def _has_constants_of(calibration: Calibration, flux_map: FluxMap) -> bool:
    """Before version 3, one that was made with a map has that map's inductances at zero current, to the last digit."""
    motor = calibration.motor
    if calibration.flux and calibration.flux.compared_map:
        return calibration.flux.was_compared_with(flux_map)
    mapped = Magnetics(motor.l_d_h, motor.l_q_h, motor.pm_flux_wb, flux_map).record
    return math.isclose(mapped.l_d, motor.l_d_h, rel_tol=1e-7) and math.isclose(mapped.l_q, motor.l_q_h, rel_tol=1e-7)
