"""Check many seeds on all cores. Fail on any false verdict, or on too many unsolved models."""

import signal
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from oracles.differential import models, programs, robust
from oracles.differential.cases import draw
from oracles.differential.checks import Outcome, check

MOST_UNSOLVED = 0.01
PATIENCE = 60  # seconds for one seed
SPECIAL = {2: robust, 3: programs, 4: models, 8: programs, 9: models}  # by the seed's last digit


def name_of(seed):
    if seed % 10 in SPECIAL:
        return SPECIAL[seed % 10].name_of(seed)
    case = draw(seed)
    return f"{case.loss}, {case.penalty} {case.strength:g}, {tuple(case.frame)}"


def guarded(seed):
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.alarm(PATIENCE)
    try:
        return (SPECIAL[seed % 10].check if seed % 10 in SPECIAL else check)(seed)
    except (Exception, KeyboardInterrupt) as error:
        return Outcome(seed, "unknown", False, [f"it ended with {error!r:.200}"], [])
    finally:
        signal.alarm(0)


def main(count=10_000, first=0):
    outcomes = []
    with ProcessPoolExecutor() as pool:
        for outcome in pool.map(guarded, range(first, first + count), chunksize=10):
            outcomes.append(outcome)
            if outcome.faults or outcome.unsolved:
                lines = outcome.faults or [f"unsolved {outcome.truth} {outcome.unsolved}"]
                print(f"{outcome.seed} ({name_of(outcome.seed)}): {'; '.join(lines)}", flush=True)
    false = sum(bool(outcome.faults) for outcome in outcomes)
    print(dict(Counter(outcome.truth for outcome in outcomes)), f"{false} with a false verdict")
    has_too_many = False
    for noun, is_program in (("models", False), ("programs", True)):
        group = [o for o in outcomes if (o.seed % 5 == 3) == is_program]
        for name, wanted in (("well-scaled", True), ("other", False)):
            unsolved = [bool(o.unsolved) for o in group if o.is_well_scaled == wanted]
            has_too_many |= wanted and sum(unsolved) > MOST_UNSOLVED * len(unsolved)
            print(f"{sum(unsolved)} of {len(unsolved)} {name} {noun} are unsolved")
    return int(false > 0 or has_too_many)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
