"""Build time and size of the case `parking-lot`, from 10 to 100 scenarios.

Run `python benchmarks/stochastic.py`. Times are CPU seconds, the best of two runs. Reading
includes drawing the scenarios, and building ends when HiGHS holds the model.
"""

import gc
import resource
import time

import numpy as np

from pevframe import Job

COUNTS = (10, 25, 50, 100)


def measure(scenarios: int) -> tuple[float, float, dict[str, int]]:
    """Seconds to read, seconds to build, and the model's size."""
    gc.collect()
    job = Job("parking-lot", changes={"plugins.stochastic.scenarios": scenarios})
    start = time.process_time()
    job.case  # noqa: B018
    read = time.process_time()
    size = job.build().size
    return read - start, time.process_time() - read, size


def main() -> None:
    measure(1)  # pays for the imports
    print("scenarios  read s  build s     rows  columns  nonzeros  peak MB")
    builds = []
    for count in COUNTS:
        read, build, size = min((measure(count) for _ in range(2)), key=lambda run: run[1])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        builds.append(build)
        print(
            f"{count:9} {read:7.2f} {build:8.2f} {size['rows']:8,} {size['columns']:8,} "
            f"{size['nonzeros']:9,} {peak:8.0f}"
        )
    slope, fixed = np.polyfit(COUNTS, builds, 1)
    print(f"Building takes {fixed:.2f} s, and {1000 * slope:.1f} ms for each scenario.")
    more, longer = COUNTS[-1] // COUNTS[0], builds[-1] / builds[0]
    print(f"{more} times the scenarios take {longer:.1f} times as long.")


if __name__ == "__main__":
    main()
