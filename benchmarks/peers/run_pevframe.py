"""pevframe's model of a pglib-uc file, timed as the peers are.

python run_pevframe.py FILE [relax]
"""

import sys

from stopwatch import hand_back, lap

from pevframe import Job


def main() -> None:
    imported = lap()
    job = Job(sys.argv[1])
    size = job.build().size
    record = {"imported": imported, "loaded": lap()}
    record["size"] = [size["rows"], size["columns"], size["nonzeros"]]
    if len(sys.argv) > 2:
        record["lp_bound"] = job.solve(relaxed=True).objective
    hand_back(record)


if __name__ == "__main__":
    main()
