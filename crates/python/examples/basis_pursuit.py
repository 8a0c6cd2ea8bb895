"""Basis pursuit by ADMM: the solution of A x = b with the least sum of magnitudes."""

import numpy as np

import pcrm

random = np.random.default_rng(0)
A = random.normal(size=(50, 200))
signal = np.zeros(200)
signal[random.choice(200, 6, replace=False)] = random.normal(size=6)

nearest_solution = pcrm.Projector(A, A @ signal)
sparse, dual = np.zeros(200), np.zeros(200)
for _ in range(2000):
    shifted = nearest_solution(sparse - dual) + dual
    sparse = np.sign(shifted) * np.maximum(np.abs(shifted) - 0.1, 0)
    dual = shifted - sparse

print(f"{np.count_nonzero(sparse)} nonzeros, largest error {np.abs(sparse - signal).max():.0e}")
