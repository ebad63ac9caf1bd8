"""The host side of the CUDA kernels. Nothing here touches a GPU until it is called."""
