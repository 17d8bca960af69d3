"""The kernels: triangular matrices applied along the fibres of an index set, in memory."""
