"""A share of the damaged files of bench/mutations."""

import json
from collections import Counter

import pytest

from support import ROOT, python

KINDS, SEEDS = ["case", "expression", "table", "msh", "xdmf", "checkpoint", "foreign", "series"], 40


@pytest.mark.slow
def test_damaged_files_give_a_result_or_one_clear_error(tmp_path):
    done = python(ROOT / "bench/mutations/worker.py", ",".join(KINDS), 0, SEEDS, tmp_path, timeout=300)
    verdicts = [json.loads(line) for line in done.stdout.splitlines()]
    assert done.returncode == 0, done.stderr
    assert [cause for outcome, cause in verdicts if outcome == "fault"] == []
    counts = Counter(outcome for outcome, _ in verdicts)
    assert counts["read"] + counts["refused"] == len(KINDS) * SEEDS
    assert min(counts["read"], counts["refused"]) > SEEDS
