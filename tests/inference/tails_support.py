"""What the tests of the compiled tails and of a GPU's share."""

import numpy as np

from devtools.tail_trials import KINDS
from gpudep.inference.tails.saddlepoint import Solver
from gpudep.inference.tails.sides import Sides
from gpudep.measures import as_measure
from gpudep.prepare.options import Design, Inputs
from gpudep.prepare.steps import make_job


def of_every_kind(n, copies=1, **design):
    """A table with gaps in half of its variables, and its pairs of neighbours."""
    random = np.random.default_rng(n)
    table = np.array([make(random, n) for make in [*KINDS.values()] * copies], float).T
    table[:, ::2][random.random(table[:, ::2].shape) < 0.15] = np.nan
    job = make_job(Inputs(table), [as_measure("pearson")], Design(**design), screening=True)
    x = np.arange(len(job.table))
    return job.table, x, np.roll(x, 1)


def check_solver(solver):
    """Against the plain one, from weak correlations up to the edge."""
    x, y = (own.points for own in Sides(*of_every_kind(200, 4), None).distributions(False))
    plain = Solver()
    highest = plain.highest_correlation(x, y)
    np.testing.assert_allclose(solver.highest_correlation(x, y), highest, 1e-12)

    shares = np.repeat([0.1, 0.5, 0.9, 0.995], len(highest))
    each = np.tile(np.arange(len(highest)), 4)
    problems = x.take(each), y.take(each), shares * highest[each]
    found, expected = (own.saddle(*problems).log_tail(200) for own in (solver, plain))
    np.testing.assert_allclose(found, expected, 1e-6, 1e-3)
