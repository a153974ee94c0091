"""EB and HB: the nested-error model, its MSEs and its kernels."""
