"""How hot loops are compiled by Numba, and cached. Other modules need only `kernels`."""
