import pytest

from ipmsm_bench import Bench


@pytest.fixture(scope="session")
def calibration():
    """Of `paper-bench`, so that each test need not commission it again."""
    with Bench(fast=True) as bench:
        return bench.calibration


@pytest.fixture
def bench(calibration):
    with Bench(calibration=calibration, fast=True) as connected:
        yield connected
