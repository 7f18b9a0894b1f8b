"""Compare the intervals of several methods."""

import numpy as np


def limit_gaps(*summaries):
    """How far each limit ranges, over the first's width, for the quantities that are uncertain."""
    limits = np.array([table[["lower", "upper"]] for table in summaries])
    width = np.diff(limits[0])
    varies = width[:, 0] > 1e-8 * summaries[0]["estimate"].abs()
    return np.ptp(limits, axis=0)[varies] / width[varies]
