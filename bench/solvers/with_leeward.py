"""The workloads in Leeward. Only the count of the solver's work goes behind its public interface."""

import leeward as lw  # isort: skip

import time

import common
import numpy as np

VORTEX = ("2*y*(1 - x**2)", "-2*x*(1 - y**2)")
ROTATION = ("0.5 - y", "x - 0.5")
name, settings = common.arguments()
cells, method = settings.get("cells"), settings.get("method", "supg")
rectangle, solve = lw.rectangle, lw.solve
common.lap("import")
extra, sink = {}, {key: settings[key] for key in ("reaction", "source") if key in settings}
if settings.get("counted"):
    from leeward.linear.along_flow.preconditioner import FlowFactors

    rows, apply = [], FlowFactors.apply
    FlowFactors.apply = lambda self, *vectors: (rows.append(len(self._order)), apply(self, *vectors))[1]

if name == "skew":
    skew = common.Skew(settings)
    domain = rectangle((0, 0), (1, 1), cells, flow=skew.b if settings.get("along") else None)
    exact, boundary = skew.exact, dict.fromkeys(skew.inlets, lw.Value(skew.exact))
    problem = lw.Problem(domain, velocity=skew.b, diffusion=skew.diffusion, boundary=boundary, **sink)
elif name == "smith-hutton":
    domain, exact = (
        lw.read_mesh(settings["mesh"], flow=VORTEX if settings.get("along") else None),
        common.smith_hutton_step,
    )
    boundary = dict.fromkeys(["inlet", "walls"], lw.Value(exact))
    problem = lw.Problem(domain, velocity=VORTEX, diffusion=1e-6, boundary=boundary)
elif name == "smith-hutton-step":
    # As many cells as a square with `cells` a side. `Inflow` leaves the outlet's half of the bottom free.
    rows, exact = round(cells / 2**0.5), common.smith_hutton_step
    domain = rectangle((-1, 0), (1, 1), (2 * rows, rows))
    boundary = dict.fromkeys(["left", "top", "right"], lw.Value(0)) | {"bottom": lw.Inflow(exact)}
    problem = lw.Problem(domain, velocity=VORTEX, diffusion=1e-6, boundary=boundary)
elif name == "circles":
    domain, exact = rectangle((0, 0), (1, 1), cells), common.circles
    boundary = dict.fromkeys(["left", "top"], lw.Value(exact))
    problem = lw.Problem(domain, velocity=("y", "-x"), diffusion=1e-8, boundary=boundary)
elif name == "tube":
    domain = lw.box((0, 0, 0), (1, 1, 1), cells, shape=settings.get("shape", "hexahedron"))
    exact, boundary = common.tube, dict.fromkeys(["left", "bottom", "back"], lw.Value(common.tube))
    problem = lw.Problem(domain, velocity=common.TUBE_FLOW, diffusion=1e-8, boundary=boundary)
elif name == "diffusion":
    domain, exact = rectangle((0, 0), (1, 1), cells), common.sine
    boundary = dict.fromkeys(domain.boundaries, lw.Value(0))
    problem = lw.Problem(domain, diffusion=1, source="2*pi**2*sin(pi*x)*sin(pi*y)", boundary=boundary)
elif name == "joint":
    domain, exact = rectangle((0, 0), (1, 1), cells, regions={"a": "y < 0.5", "b": "y > 0.5"}), lambda x: 0
    if settings["flow"]:
        data = {"velocity": (1, 0), "diffusion": 1e-4, "boundary": {"left": lw.Inflow({"a": 1, "b": 0})}}
    else:
        data = {
            "diffusion": {"a": 1, "b": 0.5},
            "boundary": {"bottom": lw.Value(1), "top": lw.Transfer("1 + x")},
        }
    joint = lw.Interface(["a", "b"], conductance=0.01 if settings["flow"] else 2, partition=3)
    problem = lw.Problem(domain, interfaces={"joint": joint} if settings["joined"] else None, **data)
elif name == "glazing":
    domain, exact = rectangle((-1, -1), (1, 1), cells), lambda x: 0.25
    boundary = dict.fromkeys(domain.boundaries, lw.Value("x > 1 - 1e-9"))
    problem = lw.Problem(domain, velocity=VORTEX, diffusion=1e-4, boundary=boundary)
else:
    domain, exact = rectangle((0, 0), (1, 1), cells), common.bodies if name == "bodies" else common.hill
    boundary = dict.fromkeys(domain.boundaries, lw.Value(0))
    problem = lw.Problem(
        domain, velocity=ROTATION, diffusion=1e-4 * (name == "steps"), boundary=boundary, **sink
    )
common.lap("mesh")

if name == "bodies":
    run = lw.evolve(problem, initial=exact, end=2 * np.pi)
    common.lap("set-up")
    solution = run.run()
    common.lap("loop")
elif name == "steps":
    step, count = settings["step"], settings["count"]
    run = lw.evolve(
        problem,
        method,
        initial=exact,
        end=step * (count + common.WARM_STEPS),
        step=step,
        scheme="crank-nicolson",
    )
    for _ in range(common.WARM_STEPS + 1):
        next(run)
    start = time.perf_counter()
    solution = run.run()
    extra["per_step"] = (time.perf_counter() - start) / count
else:
    solution = solve(problem, method)

if settings.get("counted"):
    extra["work"] = domain.comm.allreduce(sum(rows)) / solution.u.function_space.dofmap.index_map.size_global
extra |= {"iterations": solution.iterations, "solver": solution.solver}
common.report(domain.mesh.comm, solution.seconds, **common.dolfinx_answer(solution.u, exact), **extra)
