"""The methods paragraph of a report, and its citations."""

import dataclasses

from gpudep.measure import Measure
from gpudep.measures import as_measure
from gpudep.measures.mine import MatrixMeasure
from gpudep.text import Json, in_words, printable

_MEASURE_SOURCES = {
    "mine": [
        "Reshef DN et al. (2011). Detecting novel associations in large data sets. Science 334.",
        "Reshef YA et al. (2016). Measuring dependence powerfully and equitably. JMLR 17.",
    ],
    "cim": [
        "Karra K, Mili L (2018). Copula index for detecting dependence and monotonicity between "
        "stochastic signals. arXiv:1703.06686."
    ],
    "fastmi": [
        "Purkayastha S, Song PXK (2024). fastMI: a fast and consistent copula-based nonparametric "
        "estimator of mutual information. J Multivariate Analysis 201."
    ],
    "midi": [
        "Jain N, Murthy CA (2016). A new estimate of mutual information based measure of "
        "dependence between two variables. Int J Machine Learning and Cybernetics 7."
    ],
    "smooth": [
        "Kallenberg WCM, Ledwina T (1999). Data-driven rank tests for independence. "
        "J American Statistical Association 94."
    ],
    "maxcor": ["Renyi A (1959). On measures of dependence. Acta Mathematica Hungarica 10."],
    "xi": ["Chatterjee S (2021). A new coefficient of correlation. J American Stat Assoc 116."],
    "ksg": [
        "Kraskov A, Stoegbauer H, Grassberger P (2004). Estimating mutual information. "
        "Physical Review E 69."
    ],
    "dcor": [
        "Szekely GJ, Rizzo ML, Bakirov NK (2007). Measuring and testing dependence by correlation "
        "of distances. Annals of Statistics 35."
    ],
}
_CORRECTIONS = {
    "bh": (
        "the procedure of Benjamini and Hochberg",
        "Benjamini Y, Hochberg Y (1995). Controlling the false discovery rate. "
        "J Royal Stat Soc B 57.",
    ),
    "by": (
        "the procedure of Benjamini and Yekutieli",
        "Benjamini Y, Yekutieli D (2001). The control of the false discovery rate in multiple "
        "testing under dependency. Annals of Statistics 29.",
    ),
    "storey": (
        "Storey's q-values",
        "Storey JD, Taylor JE, Siegmund D (2004). Strong control, conservative point estimation "
        "and simultaneous conservative consistency of false discovery rates. "
        "J Royal Stat Soc B 66.",
    ),
    "holm": (
        "Holm's procedure",
        "Holm S (1979). A simple sequentially rejective multiple test procedure. Scand J Stat 6.",
    ),
    "bonferroni": ("Bonferroni's correction", None),
    "none": (None, None),
}
_CONDITIONAL_RANKS = (
    "Liu Q, Li C, Wanga V, Shepherd BE (2018). Covariate-adjusted Spearman's rank correlation with "
    "probability-scale residuals. Biometrics 74."
)
_NAMES = {
    "smooth": "a data-driven smooth test on ranks",
    "maxcor": "the maximal correlation, corrected for chance",
    "mice": "the estimated maximal information coefficient, MICe",
    "tice": "the estimated total information coefficient, TICe",
    "mic": "the maximal information coefficient, MIC",
    "cim": "the copula index for dependence and monotonicity, CIM",
    "dcor": "distance correlation",
    "pearson": "Pearson's r",
    "spearman": "Spearman's rho",
    "kendall": "Kendall's tau-b",
    "xi": "Chatterjee's xi",
}
_NULLS = {
    "auto": "a permutation null of its own, or one shared by pairs of like size and ties",
    "pair": "a permutation null of its own",
    "pooled": "one permutation null pooled over all pairs",
}


def paragraph(info: Json) -> str:
    given = info["parameters"]
    test, rank = as_measure(given["test"]), as_measure(given["rank"])
    null = "pair" if given["null"] == "auto" and not test.rank_based else given["null"]
    correction = _CORRECTIONS[given["correction"]][0]
    adjusted = f"adjusted by {correction}" if correction else "not adjusted for multiple testing"
    tails = "Far tails were found by exact enumeration, multilevel splitting or a proved bound. "
    tails *= given["permutations"] is None
    shuffles = f"{info['draws']:,} permutations in all, seed {info['seed']}"
    against = f", against {_NULLS[null]} ({shuffles}). {tails}"
    if info.get("analytic"):
        against = f". Its p-values were computed {_formula(test)[0]}. "
        if info["draws"]:
            against += f"Pairs of rare values or few samples were also permuted ({shuffles}). "
    purpose = "" if "differs" in given else " for independence"
    order = "the test's score" if "differs" in given else _described(rank)
    return (
        f"Pairs of variables were screened with gpudep {info['version']}. {_design(given)}Each "
        f"of {info['pairs_tested']:,} pairs with at least {given['min_samples']} complete "
        f"samples was tested{purpose} with {_described(test)}{against}The p-values were "
        f"{adjusted}, and {info['pairs_significant']:,} pairs "
        f"had q \u2264 {given['fdr']:g}. Pairs were ranked by {order}."
    )


def _formula(test: Measure) -> tuple[str, str]:
    """How the test's p-values are computed, and the source."""
    if test.name == "smooth":
        return (
            "from tables of the statistic's null distribution, with a correction for rare values",
            "Bennett G (1962). Probability inequalities for the sum of independent random "
            "variables. J American Statistical Association 57.",
        )
    return (
        "by a saddlepoint approximation to the permutation distribution",
        "Skovgaard IM (1987). Saddlepoint expansions for conditional distributions. "
        "J Applied Probability 24.",
    )


def _design(given: Json) -> str:
    def named(kind: str) -> list[str]:
        return [printable(name) for name in given.get(kind, ())]

    covariates = named("covariates") + ["each sample's total count"] * given.get("depth", False)
    allowed = [
        *[f"strata of {in_words(named('strata'))}"] * ("strata" in given),
        *[f"splines or indicators of {in_words(covariates)}"] * bool(covariates),
        *["each variable's autoregression on its own past, and a spline of time"]
        * given.get("series", False),
    ]
    said = "Samples were taken to be independent. "
    if allowed:
        said = (
            f"The design was allowed for ({'; '.join(allowed)}). Pearson's r is a partial "
            "correlation, and the other measures use conditional ranks from an ordinal logistic "
            "regression of each variable on the design. "
        )
        if (
            not as_measure(given["test"]).fits_design
            or given["null"] != "auto"
            or given["permutations"]
        ):
            said += "Samples were permuted only among those of a like design. "
    if "by" in given:
        said += (
            f"Each group of {in_words(named('by'))} was screened on its own, and all tests "
            "formed one family. "
        )
    if "differs" in given:
        said += (
            "The null hypothesis was not independence, but that a pair's relationship is the same "
            f"in all groups of {in_words(named('differs'))}. "
        )
    return said + f"Each pair was tested at lags {', '.join(named('lags'))}. " * ("lags" in given)


def _described(measure: Measure) -> str:
    settings = dataclasses.asdict(measure)
    if isinstance(measure, MatrixMeasure):
        grids = measure.grids
        settings |= {
            "alpha": grids.alpha or (None if grids.cells else "by n"),
            "cells": grids.cells,
        }
    listed = [
        f"{name} {value:g}" if type(value) is float else f"{name} {str(value).lower()}"
        for name, value in settings.items()
        if value is not None
    ]
    name = _NAMES.get(measure.name, measure.name)
    return f"{name} ({', '.join(listed)})" if listed else name


def citations(info: Json) -> list[str]:
    given = info["parameters"]
    measures = [as_measure(given[role]) for role in ("test", "rank")]
    families = ["cim" if m.name == "tau_kl" else m.package().rpartition(".")[2] for m in measures]
    cited = [source for family in families for source in _MEASURE_SOURCES.get(family, [])]
    cited += (
        [_CONDITIONAL_RANKS] if given.keys() & {"strata", "covariates", "depth", "series"} else []
    )
    cited += [_formula(measures[0])[1]] if info.get("analytic") else []
    return list(dict.fromkeys(filter(None, [*cited, _CORRECTIONS[given["correction"]][1]])))
