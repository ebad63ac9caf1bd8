"""Layers for other tools: minepy, MICtools, scikit-learn and pandas."""

from gpudep.compat.hooks import CorrMethod, FeatureScore

__all__ = ["CorrMethod", "FeatureScore"]
