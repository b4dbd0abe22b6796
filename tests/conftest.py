import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from unittest.mock import patch

import pytest
from hypothesis import settings

# Most of a first run goes into compiling forms for small meshes.
os.environ.setdefault("LEEWARD_CFLAGS", "-O1")

import leeward  # noqa: F401  (loads MPI before any test imports DOLFINx)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

# A shell's background job ignores Ctrl-C, and so would all that the tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)

# `--quick` runs every case of these.
WHOLE = ("tests/test_structure.py", "tests/released/test_names.py")


def pytest_addoption(parser):
    parser.addoption(
        "--quick",
        action="store_true",
        help="run the first case of each test, unless it is marked slow or starts another Python",
    )


def pytest_collection_modifyitems(config, items):
    if not config.getoption("quick"):
        return
    first = {}
    for item in items:
        if not item.get_closest_marker("slow"):
            first.setdefault(
                item.nodeid if item.nodeid.startswith(WHOLE) else item.nodeid.split("[")[0], item
            )
    kept = set(first.values())
    config.hook.pytest_deselected(items=[item for item in items if item not in kept])
    items[:] = first.values()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_setup(item):
    with _skipped_at_a_launch(item):
        return (yield)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call(item):
    with _skipped_at_a_launch(item):
        return (yield)


@contextmanager
def _skipped_at_a_launch(item):
    """MPI jobs, pictures and installs all start a Python. The C compiler does not."""
    if not item.config.getoption("quick"):
        yield
        return
    start, launches = subprocess.Popen.__init__, []

    def start_or_skip(self, args, *others, **options):
        if isinstance(args, list | tuple) and sys.executable in args:
            launches.append(args)
            pytest.skip("starts another Python")
        start(self, args, *others, **options)

    try:
        with patch.object(subprocess.Popen, "__init__", start_or_skip):
            yield
    finally:
        # Again, since the command line turns any exception into an exit status.
        if launches:
            pytest.skip("starts another Python")
