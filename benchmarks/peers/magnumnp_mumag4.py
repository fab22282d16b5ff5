"""muMAG standard problem 4 in magnum.np, on 5 nm cells. The last line is the wall time of 1 ns in seconds."""

import time

from magnumnp import DemagField, ExchangeField, ExternalField, LLGSolver, Mesh, State, constants, set_log_level

set_log_level(40)
state = State(Mesh((100, 25, 1), (5e-9, 5e-9, 3e-9)))
state.material = {"Ms": 8e5, "A": 1.3e-11, "alpha": 1.0}
state.m = state.Constant([0.9656, 0.2414, 0.0966])
terms = [DemagField(), ExchangeField()]
LLGSolver(terms).step(state, 2e-9)
state.material["alpha"], state.t = 0.02, 0.0
llg = LLGSolver([*terms, ExternalField([-24.6e-3 / constants.mu_0, 4.3e-3 / constants.mu_0, 0.0])])
start, crossed = time.perf_counter(), False
for ps in range(1, 1001):
    llg.step(state, 1e-12)
    if not crossed and float(state.m[..., 0].mean()) < 0:
        crossed = True
        print("mean mx is negative at", ps, "ps")
print(f"{time.perf_counter() - start:.2f}")
