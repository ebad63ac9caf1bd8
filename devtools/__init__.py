"""What the tests and the benchmarks share: a stand-in for a GPU, and made-up trials."""
