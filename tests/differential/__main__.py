"""Check many seeds on all cores. Fail on any false verdict, or on too many unsolved models."""

import signal
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from differential import models
from differential.cases import draw
from differential.checks import Outcome, check

MOST_UNSOLVED = 0.01
PATIENCE = 60  # seconds for one seed


def guarded(seed):
    signal.signal(signal.SIGALRM, signal.default_int_handler)
    signal.alarm(PATIENCE)
    try:
        return (models.check if seed % 5 == 4 else check)(seed)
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
                case = draw(outcome.seed)
                kind = f"{case.loss}, {case.penalty} {case.strength:g}, {tuple(case.frame)}"
                kind = models.name_of(outcome.seed) if outcome.seed % 5 == 4 else kind
                lines = outcome.faults or [f"unsolved {outcome.truth} {outcome.unsolved}"]
                print(f"{outcome.seed} ({kind}): {'; '.join(lines)}", flush=True)
    false = sum(bool(outcome.faults) for outcome in outcomes)
    print(dict(Counter(outcome.truth for outcome in outcomes)), f"{false} with a false verdict")
    shares = {}
    for name, wanted in (("well-scaled", True), ("other", False)):
        unsolved = [bool(o.unsolved) for o in outcomes if o.is_well_scaled == wanted]
        shares[name] = sum(unsolved) / max(len(unsolved), 1)
        print(f"{sum(unsolved)} of {len(unsolved)} {name} models are unsolved")
    return int(false > 0 or shares["well-scaled"] > MOST_UNSOLVED)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
