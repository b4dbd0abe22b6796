"""What runs for a method and a scheme, either of which may be left to Leeward."""

from typing import NamedTuple

from dolfinx import fem

from leeward.bounds.afc import AFC, AUTO
from leeward.methods.base import Method
from leeward.methods.default import DefaultSUPG
from leeward.methods.galerkin import Galerkin
from leeward.methods.sheu import Sheu
from leeward.methods.supg import SUPG
from leeward.problem.cell_values import has_diffusion
from leeward.runtime.errors import InputError
from leeward.system import System, follows_species, is_linear, rates_of
from leeward.transient.schemes.catalogue import DEFAULT, SCHEMES, Scheme, paired
from leeward.transient.schemes.time_forms import in_steps

# All of τ smears a moving front. With the lumped mass, any upwinding would cost an order.
_SHARE_OF_TAU = {False: 0.25, True: 0.0}
# The schemes of methods whose formulas hold the step.
_OWN_SCHEMES = {"sensitized": "dg0", "least-squares": "crank-nicolson"}
# The one scheme with a stability limit that the default holds.
# Its step may be as long as an upwind scheme's, which is up to this many times the limit of SUPG.
_HELD, _MOST_PARTS = "ssp-rk2", 4


class Choice(NamedTuple):
    """What runs.

    Attributes:
        name: That of the method.
        linear: The linear method.
        methods: That method for each species, as a step uses it.
        steady: The same for the steady answer that a run settles on; none if it is left to itself.
        holding: As for a `Method`.
        scheme: The scheme.
        is_default: Whether that is Leeward's own, which chooses its steps whatever is given.
        is_named: Whether the user or the method has named it.
        most_parts: Into how many parts a given step may be cut, to be stable.
        lumped: Whether the mass is.
        step: The constant that stands for dt in a form.
        notes: What the user should know.
    """

    name: str
    linear: Method
    methods: list[Method]
    steady: list[Method]
    holding: str | None
    scheme: Scheme
    is_default: bool
    is_named: bool
    most_parts: int
    lumped: bool
    step: fem.Constant
    notes: tuple[str, ...]


def choose_stepping(system: System, method: Method, named: Scheme | None, lumped: bool) -> Choice:
    """None stands for "auto". The system is at the starting time."""
    linear, holding, problems, notes = (
        method.linear,
        method.holding,
        system.species.values(),
        tuple[str, ...](),
    )
    beyond = next(filter(None, (each.data.beyond_forms(with_flows=False) for each in problems)), "")
    is_plain = not beyond and (is_linear(system) or not (len(problems) > 1 or rates_of(system)))
    extras = beyond or "several species, or with a rate or a storage that is not linear"
    if not is_plain and linear.name == "least-squares":
        raise InputError(f"least-squares in time came with {extras}. Use supg.")
    named = named or (SCHEMES.get(_OWN_SCHEMES.get(linear.name, "")) if is_plain else None)
    scheme = named or SCHEMES[DEFAULT if holding or not is_plain else "crank-nicolson"]
    if (scheme.limited and not is_plain) or (scheme.is_taylor_galerkin and (beyond or not is_linear(system))):
        accepted = ", ".join(name for name, each in SCHEMES.items() if not each.limited)
        raise InputError(
            f"the scheme {scheme.name} came with {extras}; accepted: auto, {accepted}, with theta from 0.5.",
            "scheme",
        )
    methods, steady, most_parts = [linear] * len(problems), list[Method](), 1
    if isinstance(linear, DefaultSUPG):
        # As constants, so that one compiled form serves both.
        share, whole = (fem.Constant(system.domain.mesh, each) for each in (_SHARE_OF_TAU[lumped], 1.0))
        steady = [linear.in_time(each, whole) for each in problems]
        if not scheme.limited:
            methods = [linear.in_time(each, share) for each in problems]
        else:
            # The stability limits are those of the published forms.
            linear = (Galerkin if scheme.is_taylor_galerkin else SUPG)(method.degree)
            methods = [linear] * len(problems)
        if (scheme.name, method.degree) == (_HELD, 1):
            most_parts = _MOST_PARTS
        elif method.name == AUTO and scheme.limited:
            holding = None
    if is_plain:
        scheme = paired(scheme, linear.name, lumped)
    elif (linear.name, scheme.name) == ("sensitized", "dg0"):
        raise InputError("sensitized with dg0 is defined for one linear equation. Use another scheme.")
    if scheme.is_taylor_galerkin and any(map(has_diffusion, problems)):
        raise InputError(
            f"{scheme.name} is defined for diffusion = 0, and this problem has diffusion. "
            "Use crank-nicolson, pade22 or dg1."
        )
    if isinstance(linear, Sheu) and linear.repair == "algebraic" and system.domain.dim > 1 and not lumped:
        lumped, notes = (
            True,
            ("sheu runs with lumped mass: in 2D its consistent mass is singular and unstable.",),
        )
    step, is_default = fem.Constant(system.domain.mesh, 1.0), named is None and scheme.name == DEFAULT
    methods, name = [in_steps(each, scheme, step) for each in methods], AFC.name if holding else linear.name
    steady = steady if holding and not scheme.is_taylor_galerkin else []
    if holding and follows_species(system):
        # Both go by the matrix, which has only a frozen diffusion.
        holding, steady = "global", []
    return Choice(
        name,
        linear,
        methods,
        steady,
        holding,
        scheme,
        is_default,
        named is not None,
        most_parts,
        lumped,
        step,
        notes,
    )
