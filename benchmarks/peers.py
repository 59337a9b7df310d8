"""Other ways to simulate a batch. Each returns a function of (initial states, tolerance)."""

import ctypes
import platform
import subprocess
from pathlib import Path

import diffrax
import jax
import numpy as np
import scipy.integrate
from harness import TURING, WORK, name

import jaxcil
from jaxcil._solvers.batches import with_array_parameters
from jaxcil._solvers.coefficients import rkc2_family
from jaxcil._solvers.control import Controller, Reporting
from jaxcil._solvers.system import System, SystemTerm


def ours(model):
    return lambda y0, tolerance: jaxcil.simulate(model, y0=y0, rtol=tolerance).patterns


class WholeArray(System):
    """The state as one array, which under `vmap` is several times faster than one per component."""

    model: jaxcil.models.Model

    def rhs(self, t, y):
        return (self.model.rhs(y[0]),)

    def spectral_radius(self, t, y):
        return self.model.spectral_radius(y[0])


def plain_vmap(model, solver):
    """Our own solver under `jax.vmap`, with a stencil made by `concatenate`."""

    def one(model, y, tolerance):
        return diffrax.diffeqsolve(
            SystemTerm(WholeArray(model, differentiable=False)),
            Reporting(solver),
            t0=0.0,
            t1=model.t_end,
            dt0=None,
            y0=(y,),
            stepsize_controller=Controller(tolerance, tolerance),
            adjoint=diffrax.ForwardMode(),
            throw=False,
        ).ys[0][0]

    batch, model = jax.jit(jax.vmap(one, (None, 0, None))), with_array_parameters(model)

    def run(y0, tolerance):
        with jax.enable_x64(isinstance(solver, jaxcil.ROCK2)):
            return np.asarray(batch(model, y0, np.array(tolerance)))

    return run


def diffrax_builtin(model, solver):
    @jax.jit
    def batch(y0, tolerance):
        def one(y):
            term = diffrax.ODETerm(lambda t, y, _: model.rhs(y))
            control = diffrax.PIDController(tolerance, tolerance)
            return diffrax.diffeqsolve(
                term, solver, 0, model.t_end, None, y, stepsize_controller=control, max_steps=None
            ).ys[0]

        return jax.vmap(one)(y0)

    return lambda y0, tolerance: np.asarray(batch(y0, tolerance))


def py_pde(model):
    import pde

    h, n = model.spacing, model.grid.shape[0]
    grid = pde.CartesianGrid([[0, n * h]] * 2, n)
    f, g = {
        "FitzHughNagumo": ("epsilon * (w - alpha * v)", "-v + mu * w - w**3"),
        "GiererMeinhardt": ("-mu_v * v + v**2 / w", "-mu_w * w + v**2"),
        "Brusselator": ("A - (B + 1) * v + v**2 * w", "B * v - v**2 * w"),
    }[name(model)]
    constants = {k: v for k, v in model.parameters.items() if "." not in k}
    equation = pde.PDE(
        {"v": f"nu1 * laplace(v) + {f}", "w": f"nu2 * laplace(w) + {g}"}, consts=constants
    )

    def state(y):
        return pde.FieldCollection([pde.ScalarField(grid, u) for u in y])

    # Euler just inside its stability limit, through a stepper that is compiled only once.
    radius = 8 * max(model.diffusion()) / h**2 + 30
    stepper = pde.solvers.EulerSolver(equation, backend="numba").make_stepper(
        state(np.ones((2, n, n))), dt=1.9 / radius
    )

    def one(y):
        stepper(field := state(y), 0, model.t_end)
        return field.data

    return lambda y0, tolerance: np.array([one(y) for y in y0])


def scipy_ivp(model, method):
    """With a compiled right-hand side, and the band structure where there is one."""
    shape = (*model.grid.shape, len(model.components))
    rhs = jax.jit(
        lambda y: jax.numpy.moveaxis(
            model.rhs(jax.numpy.moveaxis(y.reshape(shape), -1, 0)), 0, -1
        ).ravel()
    )
    jacobian, options = jax.jit(jax.jacfwd(rhs)), {}
    if method == "LSODA" and not model.implicit:
        options = {"lband": model.bandwidth, "uband": model.bandwidth}
    elif method in ("LSODA", "BDF", "Radau"):  # eliminating a multiplier fills the band
        options = {"jac": lambda t, y: np.asarray(jacobian(y))}

    def one(y, tolerance):
        start, end = np.moveaxis(y, 0, -1).ravel(), model.t_end
        solution = scipy.integrate.solve_ivp(
            lambda t, y: np.asarray(rhs(y)),
            (0, end),
            start,
            method,
            [end],
            rtol=tolerance,
            atol=tolerance,
            **options,
        )
        return model.pattern(np.moveaxis(solution.y.reshape(shape), -1, 0))

    def run(y0, tolerance):
        with jax.enable_x64():
            return np.array([one(y, tolerance) for y in y0])

    return run


def c_kernel(model):
    """On one core."""
    number, nodes = [name(m) for m in TURING].index(name(model)), model.grid.shape[0]
    library = WORK / f"rkc2-{number}-{nodes}.so"
    flags = ["-O3", "-march=native", "-ffast-math", "-fPIC", f"-DN={nodes}", f"-DMODEL={number}"]
    if platform.machine() == "x86_64":  # three times as fast where there is AVX-512
        flags.append("-mprefer-vector-width=512")
    WORK.mkdir(exist_ok=True)
    # Linked separately, since -ffast-math at that stage would change the whole process's rounding.
    subprocess.run(
        ["cc", *flags, "-c", Path(__file__).with_name("rkc2.c"), "-o", f"{library}.o"], check=True
    )
    subprocess.run(["cc", "-shared", f"{library}.o", "-o", library, "-lm"], check=True)
    kernel, family = ctypes.CDLL(str(library)).solve, rkc2_family()
    parameters = np.array(list(model.parameters.values()), np.float32)
    tables = [family.stages.astype(np.int32), *(t.astype(np.float32) for t in family[1:3])]

    def run(y0, tolerance):
        patterns = y0.astype(np.float32)
        numbers = [*(d / model.spacing**2 for d in model.diffusion()), model.t_end, tolerance]
        for y in patterns:
            kernel(
                y.ctypes,
                parameters.ctypes,
                *map(ctypes.c_float, numbers),
                *family.rows.shape[:2],
                *(t.ctypes for t in tables),
            )
        return patterns

    return run
