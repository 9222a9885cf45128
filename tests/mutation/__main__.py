"""Mutate the built-in steppers, and count what the kit notices: ``python -m tests.mutation``.

The exit status is 1 if it notices under 95% of the mutants that run and change a result.
"""

import argparse
import random
import sys
from collections import Counter

from tests.mutation.mutants import TARGETS, mutants
from tests.mutation.trial import outcome

parser = argparse.ArgumentParser(prog="python -m tests.mutation", description=__doc__)
parser.add_argument("--each", type=int, default=16, help="mutants drawn from each file (16)")
parser.add_argument("--seed", type=int, default=0, help="of that draw")
parser.add_argument("files", nargs="*", metavar="FILE", help=f"of: {', '.join(TARGETS)}")
arguments = parser.parse_args()
if arguments.each < 1 or not set(arguments.files) <= set(TARGETS):
    parser.error("--each must be positive, and each file one of those that --help lists")

counts, survivors = Counter(), []
for file in arguments.files or TARGETS:
    drawn = list(mutants(file))
    random.Random(f"{arguments.seed} {file}").shuffle(drawn)
    for mutant in sorted(drawn[: arguments.each]):
        verdict, evidence = outcome(mutant)
        counts[verdict] += 1
        print(f"{verdict:<9}{evidence:<18} {mutant}", flush=True)
        if verdict == "survives":
            survivors.append(f"  {mutant}  ({evidence})")

noticed = counts["fails"] + counts["differs"]
changing = noticed + counts["survives"]
print(
    f"\nOf {counts.total()} mutants, {counts['raises']} raise and {counts['same']} change nothing."
)
print(
    f"Of the other {changing}, the kit fails {counts['fails']} and measures a difference for "
    f"{counts['differs']}: {noticed / (changing or 1):.1%}."
)
print(*(["Survivors:", *survivors] if survivors else []), sep="\n")
sys.exit(noticed < 0.95 * changing)
