"""Runs measures over sets of pairs on a backend."""
