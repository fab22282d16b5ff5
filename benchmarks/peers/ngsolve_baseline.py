"""The paper's stack, rebuilt from its description: NGSolve forms, null-space method, GMRES + ILU.

Usage: ngsolve_baseline.py MESH.vol [STEPS]. Prints milliseconds per tangent-plane step on the
nanodisk material. Constant matrices are assembled once, which favours the baseline.
"""

import sys
import time

import ngsolve as ng
import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, gmres, spilu

A, A0, Q2, D, ALPHA, TAU = 74.18735, -148.3747, 1.6886347, 16.886347, 5e-3, 1.66192e-4
mesh, steps = ng.Mesh(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 30
V, n = ng.VectorH1(mesh, order=1), mesh.nv
u, p = V.TnT()


def matrix(form):
    assembled = ng.BilinearForm(form).Assemble()
    values, cols, rows = assembled.mat.CSR()
    return sp.csr_matrix((np.array(values), np.array(cols), np.array(rows)), (3 * n, 3 * n))


def dmi(a, b):
    return D * (b[0] * ng.grad(a)[2, 0] + b[1] * ng.grad(a)[2, 1] - b[2] * (ng.grad(a)[0, 0] + ng.grad(a)[1, 1]))


M, K = matrix(u * p * ng.dx), matrix(ng.InnerProduct(ng.grad(u), ng.grad(p)) * ng.dx)
own = A * K + matrix((dmi(u, p) + dmi(p, u) - Q2 * u[2] * p[2]) * ng.dx)
w = np.asarray(M.sum(1)).ravel()[:n]
constant = (sp.diags(ALPHA * np.tile(w, 3)) + A * TAU * K).tocsr()
x = np.array([v.point for v in mesh.vertices])
r = np.hypot(x[:, 0], x[:, 1]) + 1e-12
angle = 2 * np.arctan(np.sinh(r / 6) / np.sinh(13 / 6))
m = np.array([np.sin(angle) * x[:, 0] / r, np.sin(angle) * x[:, 1] / r, np.cos(angle)])
m = [m, -m]

start = time.perf_counter()
for _ in range(steps):
    updates = []
    for own_m, other in (m, m[::-1]):
        t1 = np.cross(own_m, np.eye(3)[np.abs(own_m).argmin(0)].T, axis=0)
        t2 = np.cross(own_m, t1, axis=0)
        t1, t2 = (t / np.linalg.norm(t, axis=0) for t in (t1, t2))
        Z = sp.bmat([[sp.diags(a), sp.diags(b)] for a, b in zip(t1, t2, strict=False)], format="csr")
        d = [sp.diags(w * c) for c in own_m]
        skew = sp.bmat([[None, -d[2], d[1]], [d[2], None, -d[0]], [-d[1], d[0], None]], format="csr")
        reduced = (Z.T @ (constant + skew) @ Z).tocsc()
        ilu = LinearOperator(reduced.shape, spilu(reduced).solve)
        y, info = gmres(reduced, Z.T @ (A0 * (M @ other.ravel()) - own @ own_m.ravel()), M=ilu, rtol=1e-8)
        assert info == 0
        updates.append((Z @ y).reshape(3, n))
    m = [a + TAU * v for a, v in zip(m, updates, strict=False)]
print(f"{(time.perf_counter() - start) / steps * 1e3:.2f}")
