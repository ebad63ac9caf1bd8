"""From scores to p-values and q-values. Start at `judge_pairs` in `testing.py`."""
