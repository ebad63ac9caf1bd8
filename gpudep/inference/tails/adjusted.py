"""The tails of `smooth`, `pearson` and `spearman` given a design. They take no shuffles.

Rows of different designs can vary differently, so each z is first divided by the variance that the
design predicts for it. A correlation then gets the saddlepoint tail of its two residuals.
"""

import numpy as np

from gpudep.data.table import Table
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference import policy
from gpudep.inference.tails import smooth
from gpudep.inference.tails.correlations import PLAIN_ABOVE, student_p, student_strengths, two_tails
from gpudep.inference.tails.formula import Pairs, Tails
from gpudep.inference.tails.sides import Sides
from gpudep.measure import Measure
from gpudep.measures import adjusted
from gpudep.measures.adjusted import Part
from gpudep.measures.smooth import Smooth


class AdjustedFormula:
    identity = Identity("adjusted tail", 1, ("measure",))
    has_last_word = True

    def __init__(self, measure: Measure) -> None:
        self.measure = measure

    def tails(self, scorer: Scorer, pairs: Pairs, strengths: np.ndarray) -> Tails:
        parts = scorer(Task(adjusted.guard_parts(self.measure)), pairs.batch)
        if not isinstance(self.measure, Smooth):
            return self._of_first_terms(scorer, pairs, parts, strengths)

        log_p = smooth.normal_log_p(parts[Part.GUARDED], parts[Part.X_TERMS], parts[Part.Y_TERMS])
        products = parts[Part.X_TERMS] * parts[Part.Y_TERMS]

        # The guard is cautious, above all with rare values or few rows, so the first terms' own
        # tail may speak too. Where they are the only terms, it is the whole test.
        first = self._of_first_terms(scorer, pairs, parts, np.abs(parts[Part.FIRST])).log_p
        either = np.minimum(log_p, first + np.log(policy.MARGINS.first_terms_factor))
        log_p = np.where(products == 1, first, either)
        return Tails(log_p, smooth.is_trusted(parts[Part.COINCIDENCES], products))

    def _of_first_terms(
        self, scorer: Scorer, pairs: Pairs, parts: np.ndarray, r: np.ndarray
    ) -> Tails:
        freedom = np.maximum(parts[Part.FREEDOM], 1)
        # Related variables are large in the same rows, and a design of many groups takes a part of
        # that for a difference in spread. This is the part for normal data.
        of_signal = 2 * r**2 * (pairs.n - freedom - 1) / freedom
        variance = np.maximum(parts[Part.FIRST_VARIANCE] - np.minimum(of_signal, 2 * r**2), 1)
        if not policy.MARGINS.predicted_variance:
            variance = np.ones(len(r))

        # Rare events that crowd into the same rows meet as often as they would in so many times the
        # rows, if they were spread evenly. Without a design, n rows have n - 1 degrees of freedom.
        n = (freedom + 1) * variance
        r = r / variance
        plain = student_p(r, n)
        found = Tails(np.log(np.maximum(plain, PLAIN_ABOVE)), np.ones(len(r), bool))
        if len(far := np.flatnonzero(plain < PLAIN_ABOVE)):
            sides = Sides(scorer.table, pairs.x[far], pairs.y[far], scorer.backend.device)
            x, y = sides.of_residuals(self.measure)
            found.fill(far, two_tails(scorer, x, y, r[far], n[far]))
        return found

    def plain_strengths(self, table: Table, pairs: Pairs, p: np.ndarray) -> np.ndarray:
        assert table.fits is not None
        # Fewer rows meet fewer groups.
        ranks = np.ceil(table.fits.model.rank * pairs.n / table.rows).astype(int)
        if not isinstance(self.measure, Smooth):
            return student_strengths(pairs.n - ranks + 1, p)

        lines, facts = [], np.column_stack([table.count, table.longest_run, table.distinct])
        for x, y, rank in zip(pairs.x, pairs.y, ranks.tolist(), strict=True):
            x_terms, y_terms = (
                adjusted.allowed_terms(self.measure, int(n), int(longest), int(levels), rank)
                for n, longest, levels in facts[[x, y]]
            )
            lines.append(smooth.normal_strengths(x_terms, y_terms, p))
        return np.reshape(lines, (len(pairs.n), len(p)))
