"""The figures printed in Wu, Liang and Yang, "PINS: Proximal Iterations with Sparse Newton and Sinkhorn"."""

# log10 of the final error: PINS, and the plateau that Newton and Sinkhorn share.
ACCURACY = {
    "Synthetic 50": (-4.54, -2.51),
    "Synthetic 100": (-4.65, -2.37),
    "Synthetic 200": (-4.67, -2.22),
    "Synthetic 400": (-4.75, -2.12),
    "MNIST 1": (-3.31, -1.17),
    "MNIST 2": (-3.38, -1.13),
    "MNIST 4": (-3.40, -0.99),
    "MNIST 8": (-3.48, -0.89),
}

# Seconds of PINS, seconds of Sinkhorn + EPPA, and the speed-up.
SPEED = {
    "Synthetic 50": (0.086, 0.485, 5.7),
    "Synthetic 100": (0.181, 2.20, 12.2),
    "Synthetic 200": (0.564, 10.88, 19.3),
    "Synthetic 400": (1.455, 47.68, 32.8),
    "MNIST 1": (0.259, 1.17, 4.5),
    "MNIST 2": (1.66, 24.66, 14.8),
    "MNIST 4": (51.74, 3793.2, 73.3),
}

# By eta, for PINS and then Sinkhorn: log10 error, seconds, and outer steps or iterations.
SWEEP = {
    1e-1: ((-4.18, 10.9, 242), (-1.02, 0.11, 100)),
    1e-2: ((-4.75, 1.5, 60), (-2.12, 0.10, 100)),
    1e-3: ((-5.39, 3.4, 16), (-3.58, 267, 50_000)),
    1e-4: ((-6.13, 32.2, 4), (-5.05, 214, 50_000)),
}

# For Sinkhorn and then PINS: log10 error and seconds.
PLATEAU = {
    "DOTmark 32 CauchyDensity": ((-2.06, 18.8), (-4.68, 17.7)),
    "DOTmark 32 GRFsmooth": ((-2.07, 22.2), (-4.59, 11.6)),
    "DOTmark 32 GRFmoderate": ((-2.05, 14.8), (-5.12, 15.8)),
    "DOTmark 64 CauchyDensity": ((-2.05, 232.7), (-3.96, 230.6)),
    "DOTmark 64 GRFsmooth": ((-2.05, 335.5), (-4.02, 256.5)),
    "DOTmark 64 GRFmoderate": ((-2.04, 382.9), (-4.66, 916.3)),
    "DOTmark 128 CauchyDensity": ((-2.07, 876.1), (-3.84, 2236.1)),
    "DOTmark 128 GRFsmooth": ((-2.06, 1282.6), (-3.77, 1632.2)),
    "DOTmark 128 GRFmoderate": ((-2.04, 4751.1), (-4.14, 8157.3)),
}
