"""`leeward verify`."""

from leeward.cli.terminal import say, table
from leeward.runtime.errors import SolveError, choose
from leeward.verification.catalogue import BENCHMARKS
from leeward.verification.check import Check


def verify(names: list[str], listing: bool) -> None:
    chosen = [choose("benchmark", name.replace("_", "-"), BENCHMARKS) for name in names] or BENCHMARKS
    about = {name: (BENCHMARKS[name].__doc__ or "").strip().partition("\n")[0] for name in chosen}
    if listing:
        say(table(list(about.items())))
        return
    failed, count = [], 0
    for name, description in about.items():
        say(f"{name}: {description}")
        try:
            checks = BENCHMARKS[name]()
        except SolveError as error:
            say(f"  FAIL: {error}\n")
            failed.append(name)
            continue
        say(_table(checks) + "\n")
        count += len(checks)
        if not all(check.passed for check in checks):
            failed.append(name)
    if failed:
        raise SolveError(f"{len(failed)} of {len(about)} benchmarks did not pass: {', '.join(failed)}.")
    say(f"All {count} checks passed.")


def _table(checks: list[Check]) -> str:
    rows = [["quantity", "published", "true", "computed", "tolerance", "verdict"]]
    for check in checks:
        computed, verdict = f"{check.computed:.7g}", "pass" if check.passed else "FAIL"
        rows.append([check.quantity, check.published, check.true or "", computed, check.tolerance, verdict])
    if not any(check.true for check in checks):
        rows = [row[:2] + row[3:] for row in rows]
    return table(rows, "  ")
