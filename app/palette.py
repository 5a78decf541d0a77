"""One colour for each estimator, in the window, reports and figures.

The hues follow Okabe and Ito's set for colour-blind readers, moved to a middle lightness so that each has a contrast
of at least 3:1 on white and on a dark grey.
"""

import zlib

ESTIMATOR_COLOURS = {"encoder": "#808080", "lti": "#D55E00", "gradient": "#1F7FD6", "fused": "#009E73"}
_OTHER_COLOURS = ("#C8659B", "#B08800", "#8F6BE0", "#1B9AAA", "#A8705A", "#7C9022", "#E0506A")


def estimator_colour(name: str) -> str:
    """As "#RRGGBB". A custom name gets the same colour every time, and never a built-in estimator's."""
    other = _OTHER_COLOURS[zlib.crc32(name.encode(errors="replace")) % len(_OTHER_COLOURS)]
    return ESTIMATOR_COLOURS.get(name, other)
