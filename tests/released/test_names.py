"""The Python interface, as the released manual shows it."""

import inspect
from operator import attrgetter

from mpi4py import MPI

import numpy as np
import pytest

import leeward as lw

# Users meet these, but do not construct them.
NOT_CALLED = "Balance Domain Evolution History InputError Mixture Solution SolveError cell exact"
CALLS = {
    "AFC": "(degree=1, *, limiter='standard', base=None)",
    "DRD": "(degree=1)",
    "Darcy": "(heads, conductivity)",
    "Dispersion": "(longitudinal, transverse=0.0, molecular=0.0)",
    "Flux": "(flux)",
    "GLS": "(degree=1)",
    "Galerkin": "(degree=1)",
    "Inflow": "(value)",
    "LeastSquares": "(degree=1)",
    "Method": "(degree=1)",
    "Problem": (
        "(domain, *, velocity=None, diffusion=0.0, reaction=0.0, source=0.0, boundary=None, "
        "point_sources=(), form=None, time=None, capacity=None, constants=None, stored=None, "
        "species=())"
    ),
    "SUCPG": "(degree=1)",
    "SUPG": "(degree=1)",
    "Sensitized": "(degree=1)",
    "Sheu": "(degree=1, *, crosswind=True, repair='algebraic')",
    "Stokes": "(boundaries)",
    "System": "(species, reactions=(), constants=None)",
    "TotalFlux": "(flux)",
    "Transfer": "(coefficient, ambient=0.0)",
    "Value": "(value)",
    "amplification": (
        "(scheme, beta, *, courant, fourier=0.0, reaction=0.0, method='galerkin', mass='consistent', "
        "theta=None)"
    ),
    "box": "(lower, upper, cells, *, shape='hexahedron', periodic=(), flow=None, comm=WORLD, regions=None)",
    "converge": "(case, *, levels=None, changes=None, out=None)",
    "evolve": (
        "(problem, method='auto', *, initial, end, start=0.0, step=None, scheme='auto', theta=None, "
        "mass='consistent', times=(), tolerance=0.0001, allow_unstable=False, checkpoint=None, "
        "resume=False, petsc=None)"
    ),
    "fit": "(case, data, vary, *, changes=None, out=None)",
    "from_dolfinx": (
        "(mesh, *, facet_tags=None, cell_tags=None, boundaries=None, regions=None, symmetry=None)"
    ),
    "graded_nodes": "(start, end, cells, *, ratio, towards='end')",
    "grid": (
        "(x, y=None, z=None, *, shape='quadrilateral', periodic=(), flow=None, comm=WORLD, symmetry=None, "
        "regions=None)"
    ),
    "interval": "(start, end, cells, *, periodic=(), comm=WORLD, symmetry=None, regions=None)",
    "plot": (
        "(solutions, path=None, *, exact=None, mesh=False, limits=None, log=False, contours=False, "
        "points=(), slices=None, labels=None, time_unit=1.0)"
    ),
    "read_field": "(path, name=None, *, comm=WORLD, scale=None, columns=None, origin=None, time=None)",
    "read_mesh": "(path, *, comm=WORLD, scale=1.0, symmetry=None)",
    "record": "(states, *, points=None, quantities=None)",
    "rectangle": (
        "(lower, upper, cells, *, shape='quadrilateral', periodic=(), flow=None, comm=WORLD, symmetry=None, "
        "regions=None)"
    ),
    "shishkin_nodes": "(start, end, cells, *, layer, towards='end')",
    "solve": "(problem, method='auto', *, max_unknowns=None, tolerance=None, petsc=None, initial=None)",
    "sweep": "(case, vary, *, changes=None, out=None, resume=False)",
    "Domain.plot": "(path=None)",
    "Evolution.run": "()",
    "Evolution.save": "(path, extra=None)",
    "History.peak": "(name)",
    "History.plot": "(path, *, labels=None, time_unit=1.0)",
    "Method.check": "(problem)",
    "Method.forms": "(problem, V)",
    "Method.order": "(dim)",
    "Method.space": "(domain)",
    "Method.weak_form": "(problem, u, v)",
    "Mixture.plot": "(path=None)",
    "Mixture.save": "(path)",
    "Problem.bcs": "(V)",
    "Problem.boundary_terms": "(u, v)",
    "Problem.ds_on": "(boundary)",
    "Problem.flow_rates": "()",
    "Problem.operator": "(u)",
    "Problem.set_time": "(time)",
    "Solution.at": "(points)",
    "Solution.bulk": "(of='', *, over=None)",
    "Solution.deviation": "(of='', *, over=None)",
    "Solution.error": "(exact)",
    "Solution.flux": "(over)",
    "Solution.flux_profile": "(boundary)",
    "Solution.integral": "(of='', *, over=None, region=None, boundary=None)",
    "Solution.maximum": "(of='', *, over=None)",
    "Solution.mean": "(of='', *, over=None)",
    "Solution.minimum": "(of='', *, over=None)",
    "Solution.plot": "(path=None, *, exact=None, mesh=False, title='')",
    "Solution.profile": "(start, end, samples=201)",
    "Solution.save": "(path)",
    "System.set_time": "(time)",
    "cell.along_axes": "(problem)",
    "cell.along_flow": "(problem, degree=1)",
    "cell.decay": "(problem)",
    "cell.reference_coordinate": "(problem)",
    "cell.reference_derivative": "(problem, w, axis)",
    "exact.boundary_layer": "(x, *, velocity, diffusion, reaction=0.0)",
    "exact.danckwerts": "(x, *, velocity, diffusion, reaction=0.0)",
    "exact.eriksson_johnson": "(x, y, *, diffusion)",
    "exact.gaussian_hill": "(x, t, *, velocity, diffusion, reaction=0.0, centre, width)",
    "exact.ogata_banks": "(x, t, *, velocity, diffusion, reaction=0.0)",
    "exact.sine_wave": "(x, t, *, diffusion)",
    "exact.sine_wave_periodic": "(x, t, *, velocity=1.0, diffusion, reaction=0.0)",
    "exact.sine_wave_slope": "(x, t, *, diffusion)",
    "exact.sine_wave_small_viscosity": "(x, t, *, diffusion)",
    "exact.step_source": "(x, *, diffusion=1.0, reaction)",
}
ATTRIBUTES = {
    "Balance": "inflow source reaction storage remainder reactions",
    "Dispersion": "longitudinal transverse molecular",
    "Domain": "mesh notes boundaries regions symmetry",
    "Evolution": "method steps min max extra checkpoint_seconds scheme time notes ranges seconds",
    "Method": "name cells degrees",
    "Problem": "domain conservative time velocity diffusion reaction source capacity dx ds dS",
    "Solution": "u problem method min max balance time solver iterations seconds notes levels name unknowns",
    "System": "species domain",
    "Mixture": "time reactions notes",
    "History": "last times",
}
# By name: the class, the degrees, and u(0.75) in `test_a_method_gives_its_released_answer`.
METHODS = {
    "galerkin": ("Galerkin", (1, 2, 3), 0.2531815742898),
    "supg": ("SUPG", (1, 2, 3), 0.2518011716414),
    "gls": ("GLS", (1, 2, 3), 0.2506446219500),
    "least-squares": ("LeastSquares", (1, 2, 3), 0.2223547834816),
    "sucpg": ("SUCPG", (1,), 0.2531198228792),
    "drd": ("DRD", (1,), 0.2533704497327),
    "sensitized": ("Sensitized", (1,), 0.2531198228792),
    "sheu": ("Sheu", (1,), 0.2531198228792),
}
# u(0.75) in `test_a_scheme_gives_its_released_answer`.
SCHEMES = {
    "backward-euler": 0.6864010871151,
    "crank-nicolson": 0.6909210681190,
    "theta": 0.6891872330024,
    "bdf2": 0.6891327670882,
    "cn-ab2": 0.6915995302462,
    "ab2": 0.6916664546812,
    "ssp-rk2": 0.6913964651424,
    "pade22": 0.6910731380868,
    "pade33": 0.6910731621348,
    "dg0": 0.6864010871151,
    "dg1": 0.6910691922726,
    "tg2": 0.6943722285378,
    "tg3": 0.6939440229522,
    "tg4": 0.6974754092071,
    "two-step-lw": 0.6943722285378,
}
TAYLOR_GALERKIN = ("tg2", "tg3", "tg4", "two-step-lw")


def signature(text):
    return inspect.signature(eval(f"lambda {text[1:-1]}: None", {"WORLD": MPI.COMM_WORLD}))


def keeps(released, present):
    """Whether `present` is `released`, but for optional parameters that displace none."""
    old = [(p.name, p.kind, p.default) for p in released.parameters.values()]
    new = [p for p in present.parameters.values() if p.name != "self"]
    # A parameter that had to be given may become optional.
    required = {p.name for p in released.parameters.values() if p.default is p.empty}
    kept = [
        (p.name, p.kind, p.empty if p.name in required else p.default)
        for p in new
        if p.name in released.parameters
    ]
    added = [p for p in new if p.name not in released.parameters]
    positional = [p.name for p in released.parameters.values() if p.kind is not p.KEYWORD_ONLY]
    return (
        sorted(kept) == sorted(old)
        and [p.name for p in new[: len(positional)]] == positional
        and all(p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in added)
    )


def test_only_additions_keep_a_signature():
    released = signature("(a, b=1, *, c=2, d=3)")
    for text in ["(a, b=1, e=0, *, c=2, d=3)", "(a, b=1, *, d=3, e=0, c=2, **more)"]:
        assert keeps(released, signature(text)), text
    for text in [
        "(a, b=1, *, c=2)",
        "(z, b=1, *, c=2, d=3)",
        "(a, b=0, *, c=2, d=3)",
        "(a, *, b=1, c=2, d=3)",
        "(a, e=0, b=1, *, c=2, d=3)",
        "(a, b=1, *, c=2, d=3, e)",
    ]:
        assert not keeps(released, signature(text)), text


def test_the_names():
    names = {name for name in CALLS if "." not in name} | {*NOT_CALLED.split()}
    assert names <= set(lw.__all__)
    assert [name for name in names if not hasattr(lw, name)] == []
    assert {n.removeprefix("exact.") for n in CALLS if n.startswith("exact.")} <= set(lw.exact.__all__)
    assert issubclass(lw.InputError, ValueError) and issubclass(lw.SolveError, RuntimeError)


def test_the_signatures():
    present = {name: inspect.signature(attrgetter(name)(lw)) for name in CALLS}
    assert {name: str(now) for name, now in present.items() if not keeps(signature(CALLS[name]), now)} == {}


def test_the_attributes():
    problem = lw.Problem(lw.interval(0, 1, 4), velocity=1, diffusion=1, boundary={"left": lw.Value(1)})
    run = lw.evolve(problem, "supg", initial=0, end=0.1, step=0.1)
    state = run.run()
    made = [problem, problem.domain, run, state, state.balance, lw.Method(), lw.Dispersion(1)]
    system = lw.System({"A": problem, "B": lw.Problem(problem.domain, diffusion=1, reaction=1)})
    made += [system, lw.solve(system, "supg"), lw.record([state], points={"middle": 0.5})]
    for name, attributes in ATTRIBUTES.items():
        (instance,) = [each for each in made if isinstance(each, getattr(lw, name))]
        assert [each for each in attributes.split() if not hasattr(instance, each)] == [], name


def steady(method):
    diffusion = 0 if method == "least-squares" else 0.05
    data = {"velocity": 1, "diffusion": diffusion, "reaction": 2, "boundary": {"left": lw.Value(1)}}
    return lw.solve(lw.Problem(lw.interval(0, 1, 8), **data), method)


@pytest.mark.parametrize("name", METHODS)
def test_a_method_gives_its_released_answer(name):
    kind, degrees, value = METHODS[name]
    method = getattr(lw, kind)()
    assert isinstance(method, lw.Method) and method.name == name
    assert set(degrees) <= set(method.degrees)
    solution = steady(name)
    assert solution.method == name
    assert solution.at([0.75]) == pytest.approx([value], abs=1e-10)


def test_the_options_of_methods():
    for limiter in ("standard", "sharp"):
        assert steady(lw.AFC(limiter=limiter)).at([0.75]) == pytest.approx([0.2531], abs=0.02)
    # In 1D these are all nodally exact.
    for options in ({"repair": "algebraic"}, {"repair": "upstream"}, {"repair": "none", "crosswind": False}):
        assert steady(lw.Sheu(**options)).at([0.75]) == pytest.approx([METHODS["sheu"][2]], abs=1e-10)


def carried(scheme):
    problem = lw.Problem(lw.interval(0, 1, 8), velocity=1, boundary={"left": lw.Value(0)})
    method, theta = "galerkin" if scheme in TAYLOR_GALERKIN else "supg", 0.7 if scheme == "theta" else None
    options = {"initial": lambda x: np.sin(np.pi * x[0]) ** 2, "end": 0.0625, "step": 1 / 64}
    return lw.evolve(problem, method, scheme=scheme, theta=theta, **options)


@pytest.mark.parametrize("name", SCHEMES)
def test_a_scheme_gives_its_released_answer(name):
    run = carried(name)
    assert run.run().at([0.75]) == pytest.approx([SCHEMES[name]], abs=1e-10)
    assert (run.scheme, run.steps) == (name, 4)
