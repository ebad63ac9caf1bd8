"""The host side of kernels/measures/maxcor/maxcor.cu."""

import numpy as np

from gpudep.backends.sift import Arguments
from gpudep.data.variables import Variables
from gpudep.measures import maxcor
from gpudep.measures.smooth import MOST_TERMS
from gpudep.measures.smooth.cuda import OnBases, mixture_arguments

MERITS = {
    "rank_like": maxcor.RANK_LIKE_TERMS,
    "clear": maxcor.CLEAR_SIGNAL,
    "penalty": maxcor.PENALTY,
    "sharpness": maxcor.SHARPNESS,
    "negligible": maxcor.NEGLIGIBLE_MERIT,
    "highest": maxcor.HIGHEST_SQUARE,
}
NEAR_FLOATS = 4 * MOST_TERMS**2
"""The products, the sums of their squares, and two matrices for squaring."""


class Kernel(OnBases):
    file = "maxcor"
    near_floats = NEAR_FLOATS

    def arguments(self, variables: Variables) -> Arguments:
        reflections = maxcor.reflections().astype(np.float32)
        own = {"reflections": reflections, "terms": self.measures[0].terms}
        return mixture_arguments() | MERITS | own
