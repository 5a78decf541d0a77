import math

import numpy as np
import pytest

from hal.encoder import StreamEncoder, StreamEncoderSettings
from hal.samples import Row, SampleBlock


@pytest.mark.parametrize("step", [37, -37])
@pytest.mark.parametrize("wrap", [10_000, 20_000, 4096, 65_536])
def test_the_angle_is_continuous_wherever_the_counter_wraps(wrap, step):
    encoder = StreamEncoder(
        StreamEncoderSettings(counts_per_turn=10_000, offset_counts=250, direction=-1, wrap_counts=wrap)
    )
    true = 500 + step * np.arange(5000)
    data = np.zeros((len(Row), len(true)), np.float32)
    data[Row.ENCODER_COUNTS] = true % wrap
    data[Row.ENCODER_COUNTS, 100:250] = np.nan
    data[Row.ENCODER_COUNTS, 120:250:20] = true[120:250:20] % wrap
    angle = np.concatenate([encoder.angle_mech(SampleBlock(0, part)) for part in np.array_split(data, 700, axis=1)])
    known = np.isfinite(data[Row.ENCODER_COUNTS])
    assert np.isfinite(angle).tolist() == known.tolist()
    assert np.exp(1j * angle[known]) == pytest.approx(np.exp(-1j * math.tau * (true[known] - 250) / 10_000))
