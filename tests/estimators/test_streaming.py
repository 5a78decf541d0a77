"""What every built-in estimator promises."""

from dataclasses import fields, replace
from functools import cache
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from estimators.base import Setup, Signals
from estimators.fused import Fused
from estimators.gradient import Gradient
from estimators.lti import Lti
from estimators.parameters import Injection
from tests.support import paper_setup, record, rms

pytestmark = pytest.mark.parametrize("kind", [Lti, Gradient, Fused])


@cache
def turning():
    return record([(1.5, 40, 1)], seed=1)


def test_nothing_that_it_is_given_holds_the_encoder(kind):
    names = {field.name for given in (Signals, Setup) for field in fields(given)}
    assert not {name for name in names if "theta" in name or "encoder" in name or "speed" in name}
    assert kind(paper_setup()).process(turning().signals).valid[-1]


@settings(max_examples=10)
@given(cuts=st.lists(st.integers(0, 7500), max_size=12))
def test_the_output_does_not_depend_on_the_cuts(kind, cuts):
    signals, estimator = turning().signals, kind(paper_setup())
    whole = kind(paper_setup()).process(signals)
    edges = [0, *sorted(cuts), len(signals)]
    parts = [estimator.process(signals[start:stop]) for start, stop in pairwise(edges)]
    for name in ("theta", "valid", "speed"):
        assert np.array_equal(np.concatenate([getattr(part, name) for part in parts]), getattr(whole, name))


def test_the_speed_is_found(kind):
    speed = kind(paper_setup()).process(turning().signals).speed
    assert speed[2500:].mean() == pytest.approx(40 * 3 * np.pi / 30, rel=0.02)


@pytest.mark.parametrize("missing", [1, 40, 1000])
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_missing_samples_are_not_valid_and_it_recovers(kind, missing, bad):
    take = turning()
    current = take.signals.current.copy()
    current[2500 : 2500 + missing] = bad
    estimate = kind(paper_setup()).process(replace(take.signals, current=current))
    assert estimate.valid[2499]
    assert not estimate.valid[2500 : 2501 + missing].any()
    assert rms(take.error(estimate, 1.0)) < (0.002 if kind is Fused else 0.13)


@pytest.mark.parametrize("says_so", [True, False])
def test_without_injection_at_rest_it_is_not_valid_and_it_recovers(kind, says_so):
    on, off = record([(0.6, 0, 1)]), record([(0.6, 0, 1)], injection=Injection(frequency_hz=400, amplitude_v=0))
    silent = off.signals if says_so else replace(off.signals, carrier_v=on.signals.carrier_v)
    estimator = kind(paper_setup())
    assert estimator.process(on.signals).valid[-1]
    assert not estimator.process(silent).valid[250:].any()
    assert rms(on.error(estimator.process(on.signals), 0.3)) < 0.1
