"""Name the system libraries that this machine lacks, before Leeward is installed.

Exits with 1 if any is missing. With --apt, prints only the Debian packages to install.
"""

import runpy
import sys
from pathlib import Path

system = runpy.run_path(str(Path(__file__).resolve().parent.parent / "src/leeward/cli/system.py"))
lacking = system["missing"]()
if "--apt" in sys.argv:
    print(" ".join(entry.debian for entry in lacking))
elif lacking:
    sys.exit("\n".join(system["advice"](lacking)))
