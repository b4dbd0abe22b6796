"""Spaces and functions that share their communicators, so that any number of results can be kept."""

from typing import Any
from weakref import WeakKeyDictionary, WeakSet, WeakValueDictionary

from dolfinx import fem, la
from dolfinx.mesh import Mesh

from leeward.runtime.communicators import require_communicators
from leeward.runtime.parallel import anywhere, comm_of

# Weak, so that sharing keeps nothing alive. The ranks may drop an object at different moments, so they
# must agree before they reuse one.
_SPACES: WeakKeyDictionary[Mesh, WeakValueDictionary[Any, fem.FunctionSpace]] = WeakKeyDictionary()


def space_on(mesh: Mesh, family: str, degree: int, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
    """The space, which is the same object for as long as anyone holds it. Collective."""
    spaces, key = _SPACES.setdefault(mesh, WeakValueDictionary()), (family, degree, tuple(shape))
    V = spaces.get(key)
    if anywhere(comm_of(mesh), V is None):
        require_communicators(comm_of(mesh))
        spaces[key] = V = fem.functionspace(mesh, key if shape else key[:2])
    return V


def new_function(V: fem.FunctionSpace, name: str = "f") -> fem.Function:
    """A function of zeros, with the pattern of communication of an earlier one if any lives. Collective."""
    comm, vectors = comm_of(V.mesh), vars(V).setdefault("_leeward_vectors", WeakSet())
    model = next(iter(vectors), None)
    if anywhere(comm, model is None) or model is None:
        require_communicators(comm)
        vectors.clear()
        u = fem.Function(V, name=name)
    else:
        u = fem.Function(V, la.Vector(type(model._cpp_object)(model._cpp_object)), name=name)
        u.x.array[:] = 0
    vectors.add(u.x)
    return u
