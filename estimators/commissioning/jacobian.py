"""The normal equations of the whitened residual, with the sums of each block kept apart."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimators import drive_model
from estimators.commissioning.residual import Model, trace
from estimators.commissioning.samples import BLOCKS, Samples
from estimators.commissioning.unknowns import TABLES, Unknowns
from estimators.drive_model import AVERAGED, EVEN, FIRST_EDGE, ODD, SECOND_EDGE
from estimators.encoder_errors import eccentricity_terms
from estimators.magnetics import HARMONIC_ORDER
from estimators.vectors import Reals, Vectors, clarke, scaled
from ipmsm_kernels import Record, kernel

CHUNK = 1024
#: Columns of the table of waves: for each order from 0, e^(jθ) times its cosine and its sine. "curl" takes sin 0's.
WAVES = {"cos": 0, "sin": 1, "curl": 1}


@dataclass(frozen=True)
class Normal:
    curvature: Reals  # JᵀJ
    block_gradients: Reals  # Jᵀr, a row for each block


def traced_with(unknowns: Unknowns, samples: Samples, model: Model, rotor: Vectors) -> NDArray[np.void]:
    traced = trace(model, samples, rotor)
    if unknowns.groups["warming"].active:
        traced["residual"] -= unknowns.scalar("warming") * unknowns.step * samples.heat * _middle(traced["current"])
    return traced


def normal_equations(unknowns: Unknowns, samples: Samples, whitening: NDArray[np.void], weights: Reals) -> Normal:
    """The residual is in `whitening`. `samples` may hold another current than it came from: an instrument."""
    size = len(unknowns.gather("value"))
    white = (weights * whitening["white"]).view(np.float64).reshape(-1, 2)
    curvature, gradients, carried = np.zeros((size, size)), np.zeros((BLOCKS, size)), np.zeros((2, size))
    for part, rows in _rows(unknowns, samples):
        _whiten_rows(whitening[part], weights[part], carried, rows)
        _add_products(samples.block[part], white[part], rows, gradients)
        flat = rows.reshape(-1, size)
        curvature += flat.T @ flat
    return Normal(curvature, gradients)


def _rows(unknowns: Unknowns, samples: Samples) -> Iterator[tuple[slice, Reals]]:
    """The residual's Jacobian, a chunk at a time: by sample, by α and β, and by unknown."""
    model, rotor = unknowns.model(), np.exp(1j * unknowns.angle(samples))
    traced, active, terms = traced_with(unknowns, samples, model, rotor), unknowns.active(), unknowns.terms()
    size, plain = len(unknowns.gather("value")), _plain_columns(unknowns, samples, model, rotor, traced)
    places = np.concatenate([np.arange(size)[active[name]] for name in plain])
    columns = np.hstack(list(plain.values()))
    tables = np.array([active[name].start if name in active else -1 for name in TABLES])
    index = np.array([(t.m, t.n, 2 * t.order // HARMONIC_ORDER + WAVES[t.kind]) for t in terms], np.int64).reshape(
        -1, 3
    )
    degree, box = int(index[:, :2].max(initial=1)), unknowns.currents
    i_dq = traced["current"] * rotor.conj()
    along = *box.along_d(i_dq.real, degree), *box.along_q(i_dq.imag, degree)
    sixths = (rotor[:, None] ** (HARMONIC_ORDER * np.arange(1, index[:, 2].max(initial=0) // 2 + 1))).view(np.float64)
    waves = np.column_stack([rotor, 1j * rotor, rotor[:, None] * sixths])
    d_values, d_slopes, q_values, q_slopes = (np.ascontiguousarray(part) for part in along)

    last_flux, buffer = np.zeros(len(terms), complex), np.empty((CHUNK, 2, size))
    for start in range(0, len(rotor), CHUNK):
        part = slice(start, start + CHUNK)
        rows = buffer[: len(rotor[part])]
        rows[:] = 0
        rows[:, 0, places], rows[:, 1, places] = columns[part].real, columns[part].imag
        _add_tables(model.drive, traced[part], unknowns.table_basis, tables, rows)
        _add_series(index, d_values[part], d_slopes[part], q_values[part], q_slopes[part], waves[part], last_flux, rows)
        yield part, rows


def _plain_columns(
    unknowns: Unknowns, samples: Samples, model: Model, rotor: Vectors, traced: NDArray[np.void]
) -> dict[str, Vectors]:
    """∂residual/∂unknown for all but the tables and the series."""
    current, step, by_angle = traced["current"], unknowns.step, traced["by_angle"]
    i_dq, middle, lagging = current * rotor.conj(), _middle(current), traced["eddy_current"]
    both = np.array([1, 1j])

    def fall(flux: Vectors) -> Vectors:
        return -np.diff(flux, axis=0, prepend=flux[:1])

    formulas = {
        "l_d": lambda: fall(rotor * i_dq.real),
        "l_q": lambda: fall(1j * rotor * i_dq.imag),
        "pm_flux": lambda: fall(rotor),
        "resistance": lambda: -step * middle,
        "warming": lambda: -step * samples.heat * middle,
        "resistance_imbalance": lambda: np.outer(-step * middle.conj(), both),
        "inductance_imbalance": lambda: np.outer(fall(current.conj()), both),
        "eddy": lambda: -fall(np.column_stack([rotor * lagging.real, 1j * rotor * lagging.imag])),
        "offset": lambda: -fall(by_angle),
        "lag": lambda: fall(by_angle * samples.speed),
        "play": lambda: fall(by_angle * np.sign(samples.speed)),
        "eccentricity": lambda: fall(by_angle[:, None] * eccentricity_terms(samples.reading_mech)),
    }

    def by_difference(name: str) -> Vectors:
        """A wide step, since a drop's table has corners."""
        group, found = unknowns.groups[name], []
        for k, nudge in enumerate(0.003 * group.spread):
            group.value[k] += nudge
            nudged = traced_with(unknowns, samples, unknowns.model(like=model), rotor)
            group.value[k] -= nudge
            found.append((nudged["residual"] - traced["residual"]) / nudge)
        return np.column_stack(found)

    names = [name for name in unknowns.active() if name not in TABLES and not unknowns.groups[name].terms]
    return {
        name: formulas[name]().reshape(len(rotor), -1) if name in formulas else by_difference(name) for name in names
    }


def _middle(current: Vectors) -> Vectors:
    return 0.5 * (current + np.roll(current, 1))


@kernel
def _add_tables(d: Record, traced: NDArray[np.void], basis: Reals, starts: NDArray[np.int64], rows: Reals) -> None:
    for k in range(len(rows)):
        for phase in range(3):
            axis = scaled(-d.step, clarke(1.0 * (phase == 0), 1.0 * (phase == 1), 1.0 * (phase == 2)))
            for instant in range(6):
                current = traced[k].phase_currents[instant, phase]
                sign = 1.0 if current >= 0 else -1.0
                if instant < FIRST_EDGE:
                    _add_point(d, basis, current, scaled(sign * d.weights[instant], axis), starts[AVERAGED], rows[k])
                else:
                    _add_point(d, basis, current, scaled(0.5 * sign, axis), starts[ODD], rows[k])
                    even = -0.5 if instant == SECOND_EDGE else 0.5
                    _add_point(d, basis, current, scaled(even, axis), starts[EVEN], rows[k])


@kernel
def _add_point(d: Record, basis: Reals, current: float, weight: complex, start: int, row: Reals) -> None:
    if start >= 0:
        segment, along = drive_model.table_position(d.knee, current)
        low, high, alpha, beta = basis[segment], basis[segment + 1], row[0, start:], row[1, start:]
        for column in range(len(low)):
            value = low[column] + along * (high[column] - low[column])
            alpha[column] += weight.real * value
            beta[column] += weight.imag * value


@kernel
def _add_series(
    index: NDArray[np.int64],
    d_values: Reals,
    d_slopes: Reals,
    q_values: Reals,
    q_slopes: Reals,
    waves: Vectors,
    last_flux: Vectors,
    rows: Reals,
) -> None:
    first = rows.shape[2] - len(index)
    for k in range(len(rows)):
        for term in range(len(index)):
            m, n = index[term, 0], index[term, 1]
            flux = waves[k, index[term, 2]] * complex(d_slopes[k, m] * q_values[k, n], d_values[k, m] * q_slopes[k, n])
            fall, last_flux[term] = last_flux[term] - flux, flux
            rows[k, 0, first + term], rows[k, 1, first + term] = fall.real, fall.imag


@kernel
def _whiten_rows(whitening: NDArray[np.void], weights: Reals, carried: Reals, rows: Reals) -> None:
    for k in range(len(rows)):
        carry, scale, weight = whitening[k].carry, whitening[k].scale, weights[k]
        c_aa, c_ab, c_ba, c_bb = carry[0, 0], carry[0, 1], carry[1, 0], carry[1, 1]
        s_aa, s_ba, s_bb = weight * scale[0, 0], weight * scale[1, 0], weight * scale[1, 1]
        alpha, beta, last_alpha, last_beta = rows[k, 0], rows[k, 1], carried[0], carried[1]
        for column in range(len(alpha)):
            a = alpha[column] + c_aa * last_alpha[column] + c_ab * last_beta[column]
            b = beta[column] + c_ba * last_alpha[column] + c_bb * last_beta[column]
            last_alpha[column], last_beta[column] = a, b
            alpha[column], beta[column] = s_aa * a, s_ba * a + s_bb * b


@kernel
def _add_products(block: NDArray[np.int64], vectors: Reals, rows: Reals, sums: Reals) -> None:
    for k in range(len(rows)):
        along_alpha, along_beta = vectors[k, 0], vectors[k, 1]
        if along_alpha or along_beta:
            alpha, beta, total = rows[k, 0], rows[k, 1], sums[block[k]]
            for column in range(len(total)):
                total[column] += along_alpha * alpha[column] + along_beta * beta[column]
