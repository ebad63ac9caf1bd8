"""Building blocks of the compiled CPU kernels."""
