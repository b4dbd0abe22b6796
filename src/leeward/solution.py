"""A computed field, with what users ask of it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from dolfinx import fem

from leeward.drawing.canvas import Target
from leeward.drawing.tables import html_table
from leeward.expressions.expression import Expression
from leeward.flows.flow import FlowState
from leeward.meshing.cells import owned_size
from leeward.meshing.locating import as_points
from leeward.meshing.spaces import new_function, space_on
from leeward.output import files, pictures
from leeward.output.files import Snapshot
from leeward.output.style import Style
from leeward.problem.equation import Equation
from leeward.problem.flowing.booking import around_wells
from leeward.problem.problem import Problem
from leeward.results.balance import Balance
from leeward.results.flow.forces import force_on
from leeward.results.flow.motion import Motion, motion_of, with_flow_names
from leeward.results.flow.nodal import pressures_at_nodes, velocity_at_nodes
from leeward.results.fluxes import Wall, flux_through
from leeward.results.places import Place
from leeward.results.probes import Errors, Probe, errors
from leeward.results.quantities import NO_VALUE, expression_of, measure
from leeward.results.solved import Budget
from leeward.runtime.errors import InputError, shown, whole_number
from leeward.runtime.parallel import Floats, anywhere

# With more, a cell is a pixel or two of a picture.
_CELLS_THAT_SHOW = 200_000

type Side = str | int | None
type Over = str | int | Mapping[str, float] | None


@dataclass(frozen=True)
class Level:
    """One mesh of an adaptive solve: its unknowns, and its estimate of the L1 error.

    It has the named numbers too, and their errors if it was checked. Where `accuracy` is for those numbers,
    the estimate is the largest share among their errors.
    """

    unknowns: int
    estimate: float
    numbers: Mapping[str, float] = field(default_factory=dict)
    errors: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """The result of `solve`, or one state of `evolve`. Its methods are collective; all ranks get the answer.

    Attributes:
        u: The field, an ordinary `dolfinx.fem.Function`.
        problem: What was solved; after an adaptive solve, on the last mesh.
        method: The name of the method that ran.
        min: The least nodal value.
        max: The greatest nodal value.
        balance: The fluxes, sources and losses; in time, since the start.
        time: The time of the state; 0 if steady.
        solver: How the equations were solved, in words.
        iterations: Krylov iterations; 0 for a direct solve.
        seconds: Wall time by phase.
        notes: What the user should know, such as a bound that the method broke.
        levels: The meshes of an adaptive solve, each with its `unknowns` and `estimate`.
        name: The name of the species.
        quantities: The values of those that `solve` was given, by name.
        errors: Their estimated absolute errors.
    """

    u: fem.Function
    problem: Problem
    method: str
    min: float
    max: float
    balance: Balance
    time: float = 0.0
    solver: str = ""
    iterations: int = 0
    seconds: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    levels: tuple[Level, ...] = ()
    name: str = "u"
    quantities: Mapping[str, float] = field(default_factory=dict)
    errors: Mapping[str, float] = field(default_factory=dict)
    # The other species, and what closes the balance at this moment.
    others: Mapping[str, "Solution"] = field(default_factory=dict)
    budget: Budget | None = None
    is_steady: bool = True
    # The field as it was computed, if `u` has other values at the nodes of `Value` boundaries.
    computed: fem.Function | None = None
    flows: tuple[FlowState, ...] = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "flows", tuple(flow.state for flow in self.problem.data.flows))

    @contextmanager
    def as_it_was(self) -> Iterator[None]:
        """Within this context, the problem's data and flows are those of this state, for your own forms."""
        with ExitStack() as stack:
            for each in self._species.values():
                for flow, state in zip(each.problem.data.flows, each.flows, strict=True):
                    stack.enter_context(flow.showing(state))
            for each in self._species.values():
                stack.enter_context(each.problem.data.at_time(self.time))
            yield

    @cached_property
    def pumped(self) -> Mapping[str, float]:
        """By well, the mean of u in the water around it, which is what it pumps."""
        return around_wells(self.problem, self.inner)

    @cached_property
    def inner(self) -> fem.Function:
        # The field off the `Value` boundaries. It is not public, so it has no docstring.
        return self.u if self.computed is None else self.computed

    @property
    def unknowns(self) -> int:
        """The number of nodes, fixed ones included."""
        return int(self.u.function_space.dofmap.index_map.size_global)

    def at(self, points: Any, *, of: str = "", side: str | int | None = None) -> Floats:
        """The values at points such as `[(0.5, 0.5)]`, or in 1D `[0.25, 0.5]`.

        Args:
            points: They must lie where the species exists.
            of: An expression, as for `integral`, such as "pressure". By default this species.
            side: For points on an interface, the region whose value is meant. By default its first.
        """
        probe, (expression, species) = Probe(self.problem.domain, points, sides=[side]), self._parsed(of)
        for each in (species[name] for name in sorted(expression.unknowns & species.keys())):
            probe.require_within(each.name, each.problem.data.extent, probe.of(each))
        with self._flowing(names := expression.unknowns - species.keys()):
            probe.require_flow(names, self._motion)
            return probe.value(expression, species, self._motion, self.time)

    def profile(self, start: Any, end: Any, samples: int = 201) -> tuple[Floats, Floats]:
        """The distances from `start`, and the values there, along a straight line; NaN where u is absent."""
        dim = self.problem.domain.dim
        first, last = (as_points(point, dim, "an end of the line")[0, :dim] for point in (start, end))
        points = np.linspace(first, last, whole_number("samples", samples, 2))
        return np.linalg.norm(points - first, axis=1), Probe(self.problem.domain, points).of(self)

    def integral(
        self,
        of: str = "",
        *,
        over: Over = None,
        region: str | int | None = None,
        boundary: str | int | None = None,
        side: Side = None,
    ) -> float:
        """The integral of an expression; with symmetry, over the whole body.

        Args:
            of: An expression in the species, x, y, z, t and the constants, and in `velocity_x`, `velocity_y`,
                `velocity_z`, `speed`, and a computed flow's `pressure` or `head`. By default this species.
            over: A boundary, an interface, a region, or a section such as `{"y": 0.3}`. By default the
                domain. Only the part counts where the named species exist.
            region: In place of `over`: a region.
            boundary: In place of `over`: a boundary.
            side: Only the part in this region. On an interface, the default is its first.
        """
        return self._measure("integral", of, over, region=region, boundary=boundary, side=side)

    def mean(self, of: str = "", *, over: Over = None, side: Side = None) -> float:
        """The mean by volume or by area. The arguments are those of `integral`, here and below."""
        return self._measure("mean", of, over, side=side)

    def bulk(self, of: str = "", *, over: Over = None, side: Side = None) -> float:
        """The mean weighted by the flow out of a boundary or across a section; elsewhere by the speed."""
        return self._measure("bulk", of, over, side=side)

    def deviation(self, of: str = "", *, over: Over = None, side: Side = None) -> float:
        """The standard deviation about the `mean`."""
        return self._measure("deviation", of, over, side=side)

    def minimum(self, of: str = "", *, over: Over = None, side: Side = None) -> float:
        """The least value at the nodes, or along a section. That of a flow is sought between them too."""
        return self._measure("min", of, over, side=side)

    def maximum(self, of: str = "", *, over: Over = None, side: Side = None) -> float:
        """The greatest value, likewise."""
        return self._measure("max", of, over, side=side)

    def flux(self, over: Over) -> float:
        """The rate, by flow and diffusion, in through a boundary, or across a section along its axis.

        Across an interface it counts from the first region to the second.
        """
        with self.as_it_was():
            return flux_through(self.problem, self.u.function_space, self._place(over))(self)

    def flux_profile(self, boundary: str | int) -> tuple[Floats, Floats]:
        """A boundary's nodes as rows, and the flux in for a unit of area at each. It adds up to `flux`."""
        with self.as_it_was():
            name = self.problem.domain.boundary_name(boundary)
            return Wall(self.problem, self.u.function_space, name).profile(self)

    def force(self, over: str | int) -> Floats:
        """The force of a viscous flow on a boundary, an interface or a solid region, over the density."""
        with self.as_it_was():
            return force_on(self._place(over), over)()

    @property
    def _species(self) -> dict[str, "Solution"]:
        return {**self.others, self.name: self}

    @property
    def _problems(self) -> dict[str, Problem]:
        return {name: each.problem for name, each in self._species.items()}

    @property
    def _motion(self) -> Motion:
        return motion_of(self._problems, [self.name])

    def _place(self, over: Over, **parts: Any) -> Place:
        return Place(self._problems, self.u.ufl_element().degree, over, whose=self.name, **parts)

    def _parsed(self, of: str) -> tuple[Expression, dict[str, "Solution"]]:
        """An expression, and the species by its names for them."""
        if of == "":
            return Expression("u", None, "u"), {"u": self}
        constants, species = self.problem.data.constants, self._species
        return expression_of(of, constants, with_flow_names(species, constants)), species

    def _flowing(self, is_needed: object) -> AbstractContextManager[None]:
        """Going back to a state interpolates all its data again, which most quantities can do without."""
        return self.as_it_was() if is_needed else nullcontext()

    def _measure(self, kind: str, of: str, over: Over, **parts: Any) -> float:
        expression, species = self._parsed(of)
        place = self._place(over, named=expression.unknowns if of else [self.name], **parts)
        with (
            self._flowing(kind == "bulk" or expression.unknowns - species.keys()),
            self.problem.data.clock_at(self.time),
        ):
            value = measure(kind, expression, place, species, self.problem)
        if (of and not np.isfinite(value)) or (kind != "integral" and np.isnan(value)):
            raise InputError(
                f"the {kind} of {shown(of or self.name)} has no value: {NO_VALUE[kind == 'bulk']}."
            )
        return value

    def error(self, exact: Any) -> Errors:
        """The norms `max_nodal`, `l2` and `l1` of u − exact, where `exact` is any scalar coefficient."""
        with self.as_it_was():
            return errors(self, exact)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the field as `.pvd`, `.vtu` or `.csv`. The first two hold a computed flow too."""
        files.save(snapshot_of(self), path)

    def plot(
        self, path: Target = None, *, exact: Any = None, mesh: bool = False, title: str = "", **options: Any
    ) -> Any:
        """Write a picture, or with no path show it in a notebook. `lw.plot` has the options."""
        return plot({title: self}, path, exact=exact, mesh=mesh, **options)

    def __repr__(self) -> str:
        return f"<Solution by {self.method}: {self.unknowns} unknowns, from {self.min:.6g} to {self.max:.6g}>"

    def _repr_html_(self) -> str:
        rows: list[tuple[str, object]] = [("method", self.method), ("unknowns", f"{self.unknowns:,}")]
        rows += [("time", self.time)] * (not self.is_steady) + [("min", self.min), ("max", self.max)]
        rows += [("remainder of the balance", self.balance.remainder)]
        return html_table(f"Solution for {self.name}", [*rows, *(("note", note) for note in self.notes)])


def plot(
    solutions: Mapping[str, Solution],
    path: Target = None,
    *,
    exact: Any = None,
    mesh: bool = False,
    limits: tuple[float, float] | None = None,
    log: bool = False,
    contours: bool | Sequence[float] = False,
    points: Any = (),
    slices: Sequence[float] | None = None,
    labels: Mapping[str, str] | None = None,
    time_unit: float = 1.0,
    streamlines: bool | None = None,
) -> Any:
    """Draw solutions in one picture: curves in 1D, colours in 2D, slices and an isosurface in 3D. Collective.

    Args:
        solutions: The solutions by label. Those for one species share a scale.
        path: A `.png`, `.svg` or `.pdf` file. With none, a notebook shows the picture, and a script gets
            it back as a Pillow image.
        exact: The exact solution, as any scalar coefficient: a curve in 1D, and else the range of colours.
        mesh: Whether to draw the cells.
        limits: The least and the greatest u to show. For colours the default is the range of `exact`, or
            else the range that all the solutions share; values below it are magenta, and those above it red.
        log: Whether the scale of u is logarithmic. By default it spans six decades at most.
        contours: The values to draw lines or isosurfaces at, or `True` for a few round ones.
        points: Points to mark, as a list or by name.
        slices: In 3D, the point that the three slices pass through. By default, where u stands out.
        labels: What to write in place of "u" or another species, "x", "y", "z" and "t", such as their units.
        time_unit: What the time is divided by.
        streamlines: In 2D, whether to draw those of the velocity. By default, only of a computed flow.

    Raises:
        SolveError: The picture could not be drawn, as in 3D when there is no OpenGL library.
    """
    if not isinstance(solutions, Mapping) or {type(entry) for entry in solutions.values()} != {Solution}:
        raise InputError(f"solutions is {shown(solutions)}; expected a dict of solutions by label.")
    first = next(iter(solutions.values()))
    style = Style.checked(
        first.problem.domain.dim,
        [name for each in solutions.values() for name in (each.name, *each.others)],
        mesh=mesh,
        limits=limits,
        log=log,
        contours=contours,
        points=points,
        slices=slices,
        labels=labels,
        time_unit=time_unit,
        streamlines=streamlines,
    )
    snapshots = [(str(key), pictured(each, style)) for key, each in solutions.items()]
    with first.problem.data.at_time(first.time):
        field = None if exact is None else first.problem.data.scalar_field(exact, "the exact solution")
        return pictures.draw(snapshots, path, field, style)


def by_species(state: Solution | Mapping[str, Solution]) -> Mapping[str, Solution]:
    """One species is the short case of several."""
    return {state.name: state} if isinstance(state, Solution) else state


def snapshot_of(state: Solution | Mapping[str, Solution], with_flow: bool | None = None) -> Snapshot:
    """For a file. By default it has the flow if that is computed."""
    first = next(iter((states := by_species(state)).values()))
    functions, motion = {name: _with_gaps(each) for name, each in states.items()}, first._motion
    bare = Snapshot(first.problem.domain, functions, first.time)
    if not (motion.flows if with_flow is None else with_flow):
        return bare
    with first.as_it_was():
        velocity = velocity_at_nodes(motion, bare.space)[0]
        return bare._replace(flow={"velocity": velocity, **pressures_at_nodes(motion, bare.space)})


def pictured(state: Solution | Mapping[str, Solution], style: Style) -> Snapshot:
    """For a picture. The velocity is quadratic, since with less its streamlines would run into walls."""
    bare, first = snapshot_of(state, with_flow=False), next(iter(by_species(state).values()))
    if not (first._motion.flows if style.streamlines is None else style.streamlines):
        return bare
    V = space_on(bare.domain.mesh, "Lagrange", 2 if bare.domain.global_cells < _CELLS_THAT_SHOW else 1)
    with first.as_it_was():
        velocity, moving = velocity_at_nodes(first._motion, V)
    return bare._replace(flow={"velocity": velocity}, moving=moving)


def _with_gaps(state: Solution) -> fem.Function:
    """With NaN where the species does not exist."""
    if (extent := state.problem.data.extent).is_whole:
        return state.u
    u = new_function(V := state.u.function_space, state.name)
    u.x.array[:] = np.where(extent.present(V), state.u.x.array, np.nan)
    return u


def as_fields(
    equation: Equation, computed: Floats, shown: Floats, name: str
) -> tuple[fem.Function, fem.Function | None]:
    """The `u` and the `computed` of a solution, from the owned unknowns. Collective."""
    V, differs = equation.V, anywhere(equation.domain.comm, not np.array_equal(computed, shown))
    u = as_function(V, equation.scaled(shown), name)
    return u, as_function(V, equation.scaled(computed), name) if differs else None


def as_function(V: fem.FunctionSpace, owned: Floats, name: str = "u") -> fem.Function:
    u = new_function(V, name)
    u.x.array[: owned_size(V)] = owned
    u.x.scatter_forward()
    return u
