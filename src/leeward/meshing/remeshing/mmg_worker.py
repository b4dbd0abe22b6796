"""The process in which Mmg runs, since it may crash, hang or print. It imports nothing of Leeward."""

import os
import pickle
import signal
import sys
from typing import Any


def remeshed(job: dict[str, Any]) -> dict[str, Any]:
    """Nodes; and cells, facets and ridges with their references, which Mmg hands down."""
    from mmgpy import MmgMesh2D, MmgMesh3D, SolPaths, mmg2d

    x, cells, facets, ridges = job["x"], job["cells"], job["facets"], job["ridges"]
    mesh: Any
    if x.shape[1] == 2:
        mesh = MmgMesh2D()
        mesh.set_mesh_size(vertices=len(x), triangles=len(cells[0]), edges=len(facets[0]))
        kinds = {"cells": "triangles", "facets": "edges"}
    else:
        mesh = MmgMesh3D()
        mesh.set_mesh_size(len(x), len(cells[0]), triangles=len(facets[0]), edges=len(ridges[0]))
        kinds = {"cells": "tetrahedra", "facets": "triangles"} | (
            {"ridges": "edges"} if len(ridges[0]) else {}
        )
    mesh.set_vertices(x)
    for key, kind in kinds.items():
        getattr(mesh, f"set_{kind}")(*job[key])
    if len(job["sharp"]):
        mesh.set_ridge_edges(job["sharp"])
    mesh.set_corners(job["corners"])
    mesh.set_required_vertices(job["corners"])
    mesh.set_field("tensor", job["metric"])
    if x.shape[1] == 2 and job["folder"]:
        # In memory, mmgpy drops curves that lie inside a region. Its route through files keeps them.
        # The metric goes as text, since it is misread from a binary file.
        old, metric, new = (f"{job['folder']}/{name}" for name in ("old.meshb", "old.sol", "new.meshb"))
        mesh.save(old)
        mesh.save_sol(metric)
        if not mmg2d.remesh(old, new, sol=SolPaths(in_path=metric), options=job["options"]):
            raise RuntimeError("Remeshing failed")
        mesh = MmgMesh2D(new)
    else:
        mesh.remesh(**job["options"])
    found = {key: getattr(mesh, f"get_{kind}_with_refs")() for key, kind in kinds.items()}
    return {"x": mesh.get_vertices(), "ridges": ridges} | found


def main() -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    while sys.stdin.buffer.peek(1):  # type: ignore[union-attr]
        job = pickle.load(sys.stdin.buffer)
        # The signal ends the process. It counts time on the processor, so a busy machine changes no mesh.
        signal.setitimer(signal.ITIMER_PROF, job["seconds"])
        answer: object
        try:
            answer = remeshed(job)
        except Exception as error:
            answer = f"{type(error).__name__}: {error}"
        signal.setitimer(signal.ITIMER_PROF, 0)
        pickle.dump(answer, answers)
        answers.flush()


if __name__ == "__main__":
    main()
