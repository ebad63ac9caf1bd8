"""Permutation nulls, multiple testing and the screen."""
