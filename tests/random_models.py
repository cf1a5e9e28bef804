"""Random models, and a reference for them that uses plain CVXPY and nothing of the package's solvers."""

import warnings

import cvxpy as cp
import numpy as np

from cvxtikh import constraints, fidelities, penalties

PENALTIES = {
    "l1": penalties.l1(),
    "l2": penalties.l2(),
    "h1": penalties.h1(),
    "h2": penalties.smoothness(2),
    "tv": penalties.tv(),
    "anisotropic": penalties.tv(isotropic=False),
    "huber": penalties.huber_tv(0.1),
    "laplacian": penalties.laplacian_l1(),
    "groups": penalties.group_sparsity(4),
    "tgv": penalties.tgv(),
    "prior": penalties.apply(penalties.l1(), prior=0.5),
    "hinge": lambda u: cp.sum(cp.pos(u - 0.7)),
}
CONSTRAINTS = {
    "nonneg": constraints.nonneg(),
    "box": constraints.box(0, 1),
    "sum": constraints.fixed_sum(3.0),
    "monotone": constraints.monotone(),
}


def random_model(seed):
    """The arguments of a Model, and a description. Flat stretches at bounds make it degenerate."""
    random = np.random.default_rng(seed)
    shape = [(12,), (30,), (60,), (5, 6), (3, 4, 3)][random.integers(5)]
    n = int(np.prod(shape))
    m = int(n * random.choice([0.5, 1, 2]))
    kind = random.choice(["gaussian", "blur", "low rank"])
    K = random.standard_normal((m, n)) / np.sqrt(m)
    if kind == "blur":
        K = np.exp(-(np.subtract.outer(np.linspace(0, n, m), np.arange(n)) ** 2) / 8) / 5
    if kind == "low rank":
        K = K[:, : n // 3] @ random.standard_normal((n // 3, n)) / np.sqrt(n)
    u = np.repeat(np.append(random.choice([0, 0, 0.5, 1], n // 3 - 1), 1), 3)
    g = K @ u + 10 ** random.uniform(-4, -1) * random.standard_normal(m)
    names = list(random.choice(list(PENALTIES), random.integers(1, 4), replace=False))
    limits = list(random.choice(list(CONSTRAINTS), random.integers(0, 3), replace=False))
    fidelity = random.choice(["squares"] * 6 + ["l1", "huber"])
    arguments = {
        "K": K,
        "g": g,
        "penalties": {name: PENALTIES[name] for name in names},
        "constraints": [CONSTRAINTS[name] for name in limits],
        "shape": shape,
        "fidelity": {"squares": None, "l1": fidelities.l1(), "huber": fidelities.huber(0.02)}[fidelity],
    }
    return arguments, f"{kind} {m} x {shape} {fidelity} {' '.join(names + limits)}"


def clarabel(eta, K, g, penalties, constraints=(), shape=None, fidelity=None, scale=1.0):
    """u and F from Clarabel at tight tolerances; `scale` is the expected F."""
    u = cp.Variable(shape or K.shape[1])
    Ku = K @ cp.vec(u, order="C")
    phi = fidelity(Ku, g) / scale if fidelity else cp.sum_squares((Ku - g) / np.sqrt(scale)) / 2
    builders = penalties.values() if isinstance(penalties, dict) else penalties
    objective = phi + sum(weight / scale * psi(u) for weight, psi in zip(eta, builders, strict=True))
    problem = cp.Problem(cp.Minimize(objective), _limits(constraints, u))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        tight = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
        problem.solve(solver=cp.CLARABEL, accept_unknown=True, **tight)
    return u.value, problem.value * scale


def _limits(constraints, u):
    built = [build(u) for build in constraints]
    return [c for item in built for c in (item if isinstance(item, list) else [item])]


def violation(u, constraints):
    """By how much u misses its constraints, as CVXPY evaluates them."""
    variable = cp.Variable(u.shape, value=u)
    return max((np.max(c.violation()) for c in _limits(constraints, variable)), default=0.0)


def distance(u, reference):
    return np.linalg.norm(np.ravel(u) - np.ravel(reference)) / np.linalg.norm(reference)


def assert_as_good_as_clarabel(solution, arguments):
    u, value = clarabel(solution.eta, **arguments, scale=solution.value)
    assert solution.optimality <= 1e-6
    # A lower value than Clarabel's proves nothing unless u is feasible.
    # Where the minimiser is zero, u is itself rounding error, and gives no scale to measure against.
    allowed = max(1e-8 * np.abs(solution.u).max(), np.finfo(float).eps)
    assert violation(solution.u, arguments.get("constraints", ())) <= allowed
    assert solution.value <= value * (1 + 1e-7)
    # Where the two differ, the minimiser is not unique or Clarabel has stopped short of it.
    close = np.linalg.norm(solution.u - u) <= 1e-5 * max(np.linalg.norm(u), 1e-2)
    assert close or solution.value <= value * (1 + 1e-10)


def _power(p):
    return lambda z: cp.sum(cp.power(cp.abs(z), p, approx=False))


def _differences(u):
    return cp.diff(cp.vec(u, order="C"))


#: Each takes the size of u, so that the model is the same in any units.
SMOOTH_PENALTIES = {
    "entropy": lambda size: penalties.entropy(0.3 * size),
    "burg": lambda size: lambda u: cp.sum(cp.kl_div(np.full(u.shape, size), u)),
    "power 1.3": lambda size: _power(1.3),
    "power 3": lambda size: _power(3),
    "differences to 1.2": lambda size: lambda u: _power(1.2)(_differences(u)),
    "norm 1.5": lambda size: lambda u: cp.pnorm(cp.vec(u, order="C"), 1.5),
    "norm 4": lambda size: lambda u: cp.pnorm(_differences(u), 4),
    "squared hinge": lambda size: lambda u: cp.sum_squares(cp.pos(u - 0.6 * size)),
    "hinge to 1.5": lambda size: lambda u: cp.sum(cp.pos(_differences(u)) ** 1.5),
    "logistic": lambda size: lambda u: cp.sum(cp.logistic(5 * u / size) + cp.logistic(-5 * u / size)),
    "exp": lambda size: lambda u: cp.sum(cp.exp(u / size) + cp.exp(-u / size)),
    "reciprocal": lambda size: lambda u: cp.sum(cp.inv_pos(u / size) + u / size),
    "max norm": lambda size: lambda u: cp.norm_inf(cp.vec(u, order="C")),
    "steepest rise": lambda size: lambda u: cp.max(cp.hstack([_differences(u), 0])),
}
SMOOTH_FIDELITIES = {
    "squares": None,
    "counts": fidelities.poisson(),
    "counts on a background": lambda Ku, g: cp.sum(cp.kl_div(g, Ku + 0.5)),
    "power 1.5": lambda Ku, g: _power(1.5)(Ku - g),
    "norm 3": lambda Ku, g: cp.pnorm(Ku - g, 3),
    "max norm": lambda Ku, g: cp.norm_inf(Ku - g),
}


def random_smooth_model(seed):
    """The arguments of a Model with a smooth term or a maximum, from 1 to 1e7 counts; and a description."""
    random = np.random.default_rng(seed)
    shape = [(12,), (30,), (60,), (5, 6)][random.integers(4)]
    n = int(np.prod(shape))
    m = int(n * random.choice([0.5, 1, 3]))
    kind = random.choice(["blur", "decay", "random"])
    K = {
        "blur": np.exp(-(np.subtract.outer(np.linspace(0, n, m), np.arange(n)) ** 2) / 8) / 5,
        "decay": np.exp(-np.outer(np.linspace(0, 30, m), np.geomspace(0.1, 10, n))) / 5,
        "random": random.random((m, n)) ** 4,
    }[kind]
    size = 10 ** random.uniform(0, 7)
    u = size * np.repeat(np.append(random.choice([0, 0, 0.5, 1], n // 3 - 1), 1), 3)
    g = random.poisson(K @ u) + np.eye(1, m)[0]
    fidelity = random.choice([*SMOOTH_FIDELITIES, "squares", "squares", "counts"])
    smooth = random.choice(list(SMOOTH_PENALTIES), random.integers(fidelity == "squares", 3), replace=False)
    plain = random.choice(["l1", "l2", "h1", "tv", "groups"], random.integers(not len(smooth), 2))
    limits = {
        "nonneg": constraints.nonneg(),
        "box": constraints.box(0, size),
        "sum": constraints.fixed_sum(u.sum()),
    }
    chosen = list(random.choice(list(limits), random.integers(0, 3), replace=False))
    arguments = {
        "K": K,
        "g": g,
        "penalties": {name: SMOOTH_PENALTIES[name](size) for name in smooth}
        | {k: PENALTIES[k] for k in plain},
        "constraints": [limits[name] for name in chosen],
        "shape": shape,
        "fidelity": SMOOTH_FIDELITIES[fidelity],
    }
    return arguments, f"{kind} {m} x {shape}, {size:.0e}, {fidelity}: {', '.join([*smooth, *plain, *chosen])}"
