"""The fit's unknowns: what each is, what is believed of it beforehand, and the model that a set of them makes.

Each belongs to a group whose prior is Gaussian. An optional group's size is learnt from the data, which switches off
what a rig does not have.
"""

import math
from dataclasses import dataclass
from itertools import product
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from estimators import drive_model
from estimators.base import Setup
from estimators.calibration import DROP_SEGMENTS, DriveModel, EddyCurrents, Edges, VoltageNoise
from estimators.commissioning.residual import Model
from estimators.commissioning.samples import Samples
from estimators.encoder_errors import eccentricity_terms
from estimators.learnt_flux import CurrentRange, LearntFlux, Series
from estimators.parameters import Motor
from estimators.vectors import Reals
from ipmsm_kernels import new_record

Kind = Literal["cos", "sin", "curl"]
TABLES = ("drop", "edge_odd", "edge_even")
#: Name, kinds, order, least and greatest degree, and whether even (0) or odd (1) in i_q. A motor that is its own
#: mirror image has no "asymmetry". The bands let the data say how fast a series falls off.
SERIES: tuple[tuple[str, tuple[Kind, ...], int, int, int, tuple[int, ...]], ...] = (
    ("saturation", ("cos",), 0, 2, 4, (0,)),
    ("saturation_5", ("cos",), 0, 5, 7, (0,)),
    ("saturation_8", ("cos",), 0, 8, 11, (0,)),
    ("saturation_12", ("cos",), 0, 12, 16, (0,)),
    ("asymmetry", ("cos",), 0, 1, 7, (1,)),
    ("curl", ("curl",), 0, 2, 7, (1,)),
    ("curl_8", ("curl",), 0, 8, 14, (1,)),
    ("curl_asymmetry", ("curl",), 0, 2, 5, (0,)),
    ("sixth", ("cos", "sin"), 6, 1, 2, (0, 1)),
    ("sixth_3", ("cos", "sin"), 6, 3, 4, (0, 1)),
    ("sixth_5", ("cos", "sin"), 6, 5, 6, (0, 1)),
    ("twelfth", ("cos", "sin"), 12, 1, 2, (0, 1)),
    ("twelfth_3", ("cos", "sin"), 12, 3, 4, (0, 1)),
    ("eighteenth", ("cos", "sin"), 18, 1, 2, (0, 1)),
)


@dataclass(frozen=True)
class Term:
    kind: Kind
    order: int
    m: int
    n: int


@dataclass
class Group:
    usual: Reals
    spread: Reals  # the prior's standard deviations, before `size`
    optional: bool = False
    terms: tuple[Term, ...] = ()
    size: float = 1.0
    active: bool = True

    def __post_init__(self) -> None:
        self.value = self.usual.copy()

    def switch_off(self) -> None:
        self.active, self.value = False, self.usual.copy()


@dataclass(frozen=True)
class Guess:
    """Where the fit starts."""

    l_d_h: float
    l_q_h: float
    pm_flux_wb: float
    resistance_ohm: float
    offset_rad: float
    delay_samples: float
    drop_v: float


class Unknowns:
    def __init__(self, samples: Samples, setup: Setup, guess: Guess) -> None:
        self.setup, self.step = setup, 1 / setup.sample_rate_hz
        self.first_edge: Literal["rising", "falling"] = "rising"
        i_dq = (samples.current * np.exp(1j * (guess.offset_rad - samples.theta)))[samples.settled]
        self.peak_a = peak = float(np.percentile(np.abs(i_dq), 99.8))
        self.currents = CurrentRange(
            lowest_i_d_a=min(float(np.percentile(i_dq.real, 0.02)), -0.1 * peak),
            highest_i_d_a=max(float(np.percentile(i_dq.real, 99.98)), 0.1 * peak),
            highest_i_q_a=max(float(np.percentile(np.abs(i_dq.imag), 99.98)), 0.1 * peak),
        )
        # One frequency cannot tell the eddy currents' time constant from the delay, so it is put at the carrier.
        self._eddy_samples = max(setup.cycle_samples / math.tau, 1.0)
        self._eddy_pole = math.exp(-1 / self._eddy_samples)
        self.knee_a = 0.03 * peak
        self.table_basis = _table_basis(0.3 * peak / (0.3 * peak + self.knee_a))
        inductance, ohm = 0.5 * (guess.l_d_h + guess.l_q_h), max(setup.nameplate.resistance_ohm, guess.resistance_ohm)
        volts, flux = abs(guess.drop_v) + 0.02 * ohm * peak + 1e-3, guess.pm_flux_wb + inductance * peak
        ohm += 0.05 * volts / peak
        columns = self.table_basis.shape[1]
        self.groups = {
            "l_d": _group(guess.l_d_h, inductance),
            "l_q": _group(guess.l_q_h, inductance),
            "pm_flux": _group(guess.pm_flux_wb, flux),
            "resistance": _group(setup.nameplate.resistance_ohm, 2 * ohm),
            "offset": _group(guess.offset_rad, 1.0),
            "delay": _group(guess.delay_samples, 0.1 * setup.cycle_samples + 1),
            "current_offset": _group([0, 0], 0.02 * peak),
            "mismatch": _group([0, 0], 0.05),
            "weights": _group([0, 0.25, 0.25], 0.2),
            "drop": _group([0] * columns, volts),
            "edge_odd": _group([0] * columns, volts, optional=True),
            "edge_even": _group([0] * columns, volts, optional=True),
            "lateness": _group([math.log(1.5 * volts), math.log(self.knee_a)], 0.7),
            "eddy": _group([0, 0], 0.05 * inductance, optional=True),
            "warming": _group(0, 0.02 * ohm, optional=True),
            "skew": _group([0, 0], 0.05, optional=True),
            "resistance_imbalance": _group([0, 0], 0.02 * ohm, optional=True),
            "inductance_imbalance": _group([0, 0], 0.005 * inductance, optional=True),
            "lag": _group(0, 1e-4, optional=True),
            "play": _group(0, 0.1),
            "eccentricity": _group([0] * 4, 0.02, optional=True),
        }
        energy = inductance * self.currents.size_a**2
        for name, kinds, order, least, most, parities in SERIES:
            degrees = [(m, n) for m, n in product(range(most + 1), repeat=2) if least <= m + n <= most]
            terms = tuple(Term(kind, order, m, n) for kind in kinds for m, n in degrees if n % 2 in parities)
            spread = np.array([0.3 * energy / (term.m + term.n) ** 3 for term in terms])
            self.groups[name] = Group(np.zeros(len(terms)), spread, optional=True, terms=terms)
        self.groups["resistance"].value[0] = max(guess.resistance_ohm, 0.0)

    def __getitem__(self, name: str) -> Reals:
        return self.groups[name].value

    def scalar(self, name: str) -> float:
        return float(self[name][0])

    def active(self) -> dict[str, slice]:
        """Where each active group lies in the vector of unknowns; the series come last."""
        slices, start = {}, 0
        for name, group in self.groups.items():
            if group.active:
                slices[name], start = slice(start, start + len(group.value)), start + len(group.value)
        return slices

    def gather(self, field: str) -> Reals:
        return np.concatenate([getattr(self.groups[name], field) for name in self.active()])

    def terms(self) -> list[Term]:
        return [term for name in self.active() for term in self.groups[name].terms]

    def flux(self) -> LearntFlux:
        rows: dict[tuple[Kind, int], dict[tuple[int, int], float]] = {}
        for group in (self.groups[name] for name in self.active()):
            for term, value in zip(group.terms, group.value, strict=False):
                rows.setdefault((term.kind, term.order), {})[term.m, term.n] = float(value)
        series = [Series(kind=kind, order=order, coefficients_j=_ragged(row)) for (kind, order), row in rows.items()]
        return LearntFlux(currents=self.currents, given_map=self.setup.flux_map is not None, series=series)

    def motor(self, flux: LearntFlux) -> Motor:
        """At zero current. It is not checked, since the fit passes through motors that cannot be."""
        at_zero, l_d, l_q = flux.tangent()
        return Motor.model_construct(
            pole_pairs=self.setup.nameplate.pole_pairs,
            resistance_ohm=self.scalar("resistance"),
            l_d_h=self.scalar("l_d") + l_d,
            l_q_h=self.scalar("l_q") + l_q,
            pm_flux_wb=self.scalar("pm_flux") + at_zero.real if self.setup.nameplate.has_magnet else 0.0,
        )

    def drive(self, current_noise_a: float = 1.0, noise: VoltageNoise | None = None) -> DriveModel:
        drop, odd, even = ((self.table_basis @ self[name]).tolist() for name in TABLES)
        volts, amperes = np.exp(np.clip(self["lateness"], -20, 20)).tolist()
        edges = Edges(odd_v=odd, even_v=even, first_edge=self.first_edge, dead_time_v=volts, commutation_a=amperes)
        pairs = {
            "current_offset_{}_a": (self["current_offset"], ("alpha", "beta")),
            "gain_mismatch_{}": (np.clip(self["mismatch"], -0.45, 0.45), ("real", "imaginary")),
            "skew_{}_s": (self.step * self["skew"], ("real", "imaginary")),
            "imbalance_{}_ohm": (self["resistance_imbalance"], ("real", "imaginary")),
            "imbalance_{}_h": (self["inductance_imbalance"], ("real", "imaginary")),
        }
        return DriveModel(
            voltage_delay_s=float(np.clip(self.step * self.scalar("delay"), -0.05, 0.05)),
            drop_v=drop,
            drop_knee_a=self.knee_a,
            drop_weights=self["weights"].tolist(),
            edges=edges if self.groups["edge_odd"].active else None,
            current_noise_a=current_noise_a,
            voltage_noise_v_root_s=0.0,
            voltage_noise=noise,
            **{key.format(parts[k]): float(pair[k]) for key, (pair, parts) in pairs.items() for k in range(2)},
        )

    def eddy_currents(self) -> EddyCurrents | None:
        l_d, l_q = (self["eddy"] / (self._eddy_samples * (1 - self._eddy_pole))).tolist()
        found = EddyCurrents(l_d_h=l_d, l_q_h=l_q, time_constant_s=self._eddy_samples * self.step)
        return found if self.groups["eddy"].active else None

    def model(self, like: Model | None = None) -> Model:
        """`like` lends its magnetics, which take a while to tabulate."""
        d = new_record(drive_model.DRIVE)
        commands = drive_model.configure(d, self.drive(), self.scalar("resistance"), self.setup.sample_rate_hz)
        magnetics = like.magnetics if like else (flux := self.flux()).magnetics(self.motor(flux), self.setup.flux_map)
        return Model(d, commands, magnetics, complex(*self["eddy"]), self._eddy_pole)

    def angle(self, samples: Samples) -> Reals:
        """The rotor's."""
        corrected = samples.theta - self.scalar("offset") + self.scalar("lag") * samples.speed
        corrected += self.scalar("play") * np.sign(samples.speed)
        if self.groups["eccentricity"].active:
            corrected += eccentricity_terms(samples.reading_mech) @ self["eccentricity"]
        return corrected


def _group(usual: float | list[float], spread: float, optional: bool = False) -> Group:
    values = np.atleast_1d(np.array(usual, float))
    return Group(values, np.full(len(values), spread), optional)


def _ragged(values: dict[tuple[int, int], float]) -> list[list[float]]:
    lengths = [max((n + 1 for m, n in values if m == row), default=0) for row in range(max(values)[0] + 1)]
    return [[values.get((m, n), 0.0) for n in range(length)] for m, length in enumerate(lengths)]


def _table_basis(tail_from: float) -> NDArray[np.float64]:
    """Smooth tables that start at 0, as columns of like weight: a step, a line and ever finer waves up to `tail_from`.

    After that only a line and an arc are free, because a drop that levels off is what sets it apart from R.
    """
    positions = np.linspace(0, 1, DROP_SEGMENTS + 1)
    head, tail = np.minimum(positions / tail_from, 1), np.maximum(positions - tail_from, 0) / (1 - tail_from)
    waves = [np.sin(math.pi * k * head) / k**2 for k in range(1, 15)]
    near_zero = [0.1 * np.minimum(positions * DROP_SEGMENTS / k, 1) for k in (1, 2, 4)]
    return np.array([positions, *waves, *near_zero, 0.1 * tail, 0.08 * tail * (1 - tail)]).T
