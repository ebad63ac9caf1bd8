"""Whole screens by the smooth test, beside the *floor* that users know: a matrix of Spearman's
correlations in float32, t-tests, and the correction of Benjamini and Hochberg, in NumPy."""

import numpy as np
import pytest
from scipy import sparse, special, stats

import gpudep
from bench.test_jobs import modules, planted
from bench.timing import least_seconds, one_core


def with_gaps(random):
    table = modules(random, 500, 400)
    return np.where(random.random(table.shape) < 0.1, np.nan, table), {}


def cells(random, n=10_000, width=200):
    rates = random.lognormal(0, 0.5, (n, 1)) * random.lognormal(np.log(0.1), 1, width)
    programmes = random.lognormal(-0.125, 0.5, (n, 4))
    rates[:, ::5] *= programmes[:, random.integers(4, size=width // 5)]
    return sparse.csr_matrix(random.poisson(rates).astype(np.float32)), {"depth": True}


def register(random, n=100_000):
    a, b = random.normal(size=(2, n))
    signal = np.column_stack([a, a * a, np.sin(2 * a), a + b, b, np.abs(b), 0 * a, 0 * a])
    table = np.round((signal + random.normal(size=(n, 8))) * [1000, 100, 10, 10, 1, 100, 3, 1])
    table[:, 7] = table[:, 7] > 0
    return table, {}


def one_target(random, n=200, width=20_001):
    covariates, own = random.normal(size=(n, 2)), random.normal(size=(n, width))
    own[:, 1:51] += own[:, :1] ** 2
    table = own + covariates @ random.normal(0, 0.5, (2, width))
    return table, {"targets": [0], "covariates": covariates}


JOBS = {
    "wide": lambda random: (planted(random, 200, 1800, 10), {}),
    "modules": lambda random: (modules(random, 500, 400), {}),
    "modules by maxcor": lambda random: (modules(random, 500, 400), {"rank": "maxcor"}),
    "gaps": with_gaps,
    "cells": cells,
    "long": register,
    "target": one_target,
}


def floor(table, options):
    """A missing value gets the mean rank, and the design is regressed out of the ranks."""
    table = table.toarray() if sparse.issparse(table) else table
    policy = "omit" if np.isnan(table).any() else "propagate"
    ranks = stats.rankdata(table, axis=0, nan_policy=policy).astype(np.float32)
    ranks = np.nan_to_num(ranks - np.nanmean(ranks, axis=0))
    design = table.sum(axis=1, keepdims=True) if "depth" in options else options.get("covariates")
    if design is not None:
        design = np.linalg.qr(design - design.mean(axis=0))[0].astype(np.float32)
        ranks -= design @ (design.T @ ranks)
    ranks /= np.linalg.norm(ranks, axis=0)

    if "targets" in options:
        r = ranks[:, 0] @ ranks[:, 1:]
    else:
        r = (ranks.T @ ranks)[np.triu_indices(ranks.shape[1], 1)]
    freedom = len(ranks) - 2
    p = 2 * special.stdtr(freedom, -np.abs(r) * np.sqrt(freedom / (1 - r * r)))
    return stats.false_discovery_control(p)


@pytest.mark.parametrize("name", JOBS)
@one_core()
def test_beside_the_floor(name, timed, record):
    table, options = JOBS[name](np.random.default_rng(0))
    run = {"test": "smooth", "backend": "cpu", "threads": 1}
    ours, _ = timed(lambda: gpudep.screen(table, **run, **options), 3)
    theirs = least_seconds(lambda: floor(table, options), 3)
    record("beside the floor", job=name, gpudep_s=ours, floor_s=theirs, ratio=ours / theirs)
