"""The note on long cells comes when the outlet is off, and not otherwise."""

import pytest

import leeward as lw


def is_noted(solution):
    return any("cells at the outlet are too long" in note for note in solution.notes)


def heated_duct(cells, speed=0.01, gap=1e-3):
    """Water between plates at 300 K. Its source lifts the middle by 1 K, and the bulk by 0.8 K."""
    domain = lw.rectangle((0, 0), (200 * gap, gap), (cells, 12))
    k = speed * gap / 50
    sides = {"left": lw.Inflow(300), "top": lw.Value(300), "bottom": lw.Value(300)}
    flow = (f"6*{speed}*y*({gap} - y)/{gap}**2", 0)
    return lw.Problem(domain, velocity=flow, diffusion=k, source=8 * k / gap**2, boundary=sides)


@pytest.mark.slow
def test_a_heated_duct():
    seen = set()
    for cells in (10, 100, 1000):
        solution = lw.solve(heated_duct(cells), "supg")
        error = abs(solution.bulk(over="right") - 300.8)
        assert error > 0.02 if is_noted(solution) else error < 0.02
        seen.add(is_noted(solution))
    assert seen == {True, False}
    for method, error in ((lw.SUPG(degree=2), 0.005), ("auto", 0.02)):
        cured = lw.solve(heated_duct(10), method)
        assert not is_noted(cured) and cured.bulk(over="right") == pytest.approx(300.8, abs=error)
