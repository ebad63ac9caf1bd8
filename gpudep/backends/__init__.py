"""What computes a batch's scores: the plain definitions, CPU kernels or CUDA kernels."""
