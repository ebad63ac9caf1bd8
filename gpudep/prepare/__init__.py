"""From a caller's data to a table and its pairs. Start at `make_job` in `steps.py`."""
