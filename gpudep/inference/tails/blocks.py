"""The tails of pairs with a whole category, and of differences between groups."""

import functools

import numpy as np
from scipy.special import chdtri

from gpudep.arrays import Floats
from gpudep.data.table import Table
from gpudep.engine.scorer import Scorer, Task
from gpudep.identity import Identity
from gpudep.inference.tails import smooth
from gpudep.inference.tails.formula import Formula, Pairs, Tails
from gpudep.inference.tails.mixtures import normal_quantiles
from gpudep.measures.adjusted.blocks import BlockPart, block_parts
from gpudep.measures.smooth import SIGNAL, Smooth, block_sizes

_DRAWS = 100_000
"""They give a tail to about 4%. They are of normal numbers, and have a seed of their own."""


class BlockFormula:
    """It leaves all other pairs to the usual formula."""

    identity = Identity("tail of blocks", 1, ("measure", "usual"))

    def __init__(self, measure: Smooth, usual: Formula) -> None:
        self.measure = measure
        self.usual = usual
        self.has_last_word = usual.has_last_word

    def tails(self, scorer: Scorer, pairs: Pairs, strengths: Floats) -> Tails:
        assert scorer.table.blocks is not None
        in_blocks = scorer.table.blocks.holds(pairs.x, pairs.y)
        found = Tails.blank(len(strengths))
        if len(others := np.flatnonzero(~in_blocks)):
            found.fill(others, self.usual.tails(scorer, pairs.take(others), strengths[others]))

        places = np.flatnonzero(in_blocks)
        parts = scorer(Task(block_parts(self.measure)), pairs.take(places).batch)
        shapes, shape_of = np.unique(parts[1:].T.astype(int), axis=0, return_inverse=True)
        for at, shape in enumerate(shapes.tolist()):
            if min(shape):
                own = shape_of.ravel() == at
                scores = parts[BlockPart.GUARDED, own]
                found.log_p[places[own]] = smooth.log_p_on(scores, _line(*shape))
        return found

    def plain_strengths(self, table: Table, pairs: Pairs, p: Floats) -> Floats:
        return self.usual.plain_strengths(table, pairs, p)


@functools.cache
def _line(x_terms: int, x_width: int, y_terms: int, y_width: int) -> Floats:
    if x_terms == y_terms == 1:
        # One block's sum of squares has the chi-squared law.
        d = x_width * y_width
        squares = chdtri(d, np.exp(-smooth.depths()))
        return squares * SIGNAL / (SIGNAL + d) / 2 - d / 2 * np.log1p(SIGNAL / d)
    x_sizes = [x_width * size for size in block_sizes(x_terms)]
    y_sizes = [y_width * size for size in block_sizes(y_terms)]
    return normal_quantiles((x_sizes, y_sizes), smooth.depths(), _DRAWS, np.random.default_rng(0))
