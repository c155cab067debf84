"""The paper's algorithms in dense NumPy, in its own letters, with the shifted cost held as a matrix."""

import numpy as np
from scipy.special import logsumexp

TOLERANCE = 1e-9


def log_plan(C, f, g, eta):
    return (f[:, None] + g - C - eta) / eta


def sinkhorn(C, a, b, f, g, eta, T1):
    for _ in range(T1):
        f = f + eta * (np.log(a) - logsumexp(log_plan(C, f, g, eta), axis=1))
        columns = logsumexp(log_plan(C, f, g, eta), axis=0)
        g = g + eta * (np.log(b) - columns)
        if np.abs(np.exp(columns) - b).sum() <= TOLERANCE:
            break
    return f, g


def newton(C, a, b, f, g, eta, T2, rho):
    def P(f, g):
        return a @ f + b @ g - eta * np.exp(log_plan(C, f, g, eta)).sum()

    for _ in range(T2):
        X = np.exp(log_plan(C, f, g, eta))
        gradient = np.concatenate([a - X.sum(1), b - X.sum(0)])
        if np.abs(gradient).sum() <= TOLERANCE:
            break
        least = rho * X.max() if rho else np.sort(X, axis=None)[-(3 * sum(X.shape) // 2 - 1)]
        S = np.where(least <= X, X, 0)
        H = np.block([[np.diag(X.sum(1)), S], [S.T, np.diag(X.sum(0))]]) / eta
        step = np.linalg.lstsq(H, gradient, rcond=1e-12)[0]
        df, dg, alpha = step[: len(a)], step[len(a) :], 1.0
        while P(f + alpha * df, g + alpha * dg) < P(f, g) + 1e-4 * alpha * (gradient @ step) - 1e-16:
            alpha /= 2
        f, g = f + alpha * df, g + alpha * dg
    return f, g


def solve(C, a, b, eta, K, T1, T2, rho=None, proximal=True):
    """Algorithm 2. With K = 1, T2 = 0 and no proximal start it is Algorithm 1."""
    log_X = np.log(np.outer(a, b)) if proximal else np.zeros(C.shape)
    f, g = np.zeros(len(a)), np.zeros(len(b))
    for _ in range(K):
        shifted = C - eta * log_X
        f, g = sinkhorn(shifted, a, b, f, g, eta, T1)
        f, g = newton(shifted, a, b, f, g, eta, T2, rho)
        log_X = log_plan(shifted, f, g, eta)
    return np.exp(log_X)


def rounded(X, a, b):
    """Scale overfull rows and columns down, then fill what is missing by the north-west corner rule."""
    X = X * np.minimum(a / X.sum(1), 1)[:, None]
    X = X * np.minimum(b / X.sum(0), 1)
    rows, cols = np.maximum(a - X.sum(1), 0), np.maximum(b - X.sum(0), 0)
    for i, j in np.ndindex(X.shape):
        moved = min(rows[i], cols[j])
        X[i, j], rows[i], cols[j] = X[i, j] + moved, rows[i] - moved, cols[j] - moved
    return X
