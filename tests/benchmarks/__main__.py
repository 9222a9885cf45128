"""Run the benchmarks beside their peers: ``python -m tests.benchmarks [NAME ...]``.

Each ``bench_NAME.py`` in this folder has a generator ``run()`` of rows.
"""

import importlib
import sys
from pathlib import Path

from tests.benchmarks.harness import threads

names = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
if not set(sys.argv[1:]) <= set(names):
    sys.exit(f"the benchmarks are: {', '.join(names)}")
for name in sys.argv[1:] or names:
    print(f"\n{name}")
    with threads(1):
        for row in importlib.import_module(f"tests.benchmarks.bench_{name}").run():
            verdict = "" if row.met is None else "met" if row.met else "MISSED"
            print(f"  {row.name:<56} {row.measured:>12}  {row.target:<10} {verdict}", flush=True)
            if row.detail:
                print(f"      {row.detail}", flush=True)
