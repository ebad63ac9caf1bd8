"""Upper bounds that take no draws: a measure's proved one, and a formula that is not trusted."""

import numpy as np

from gpudep.inference.candidates import Candidates
from gpudep.inference.policy import LEAST_P
from gpudep.measure import Measure


class Bounds:
    def __init__(self, candidates: Candidates, measure: Measure, shuffled_freely: bool) -> None:
        """A proof holds only for the pair's own null, with any row exchanged for any other."""
        self.low = np.zeros(len(candidates))
        self.high = np.maximum(np.exp(candidates.log_bound), LEAST_P)
        if shuffled_freely:
            proved = measure.proved_p(candidates.n, candidates.unscaled(measure))
            self.high = np.minimum(self.high, proved)
