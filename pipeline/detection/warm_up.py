"""Having the kernel ready before the first frame."""

import numpy as np

from pipeline.detection.detectors.robust import Robust
from pipeline.detection.training.range_survey import RangeSurvey
from pipeline.detection.training.windows import RangeWindow


def warm_up() -> None:
    """Compile the kernel, or load it from Numba's cache, so that the first frame does not wait for that.

    Examples
    --------
    >>> pipeline.warm_up()
    """
    RangeSurvey(np.ones((1, 2, 1), complex), RangeWindow(1, 0, 1), np.ones((1, 1), complex), 1).measure(
        [Robust()], None
    )
