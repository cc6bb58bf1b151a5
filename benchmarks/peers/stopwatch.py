"""Times a runner from the moment that its process was launched."""

import json
import os
import resource
import time

LAUNCHED = float(os.environ.get("BENCHMARK_LAUNCHED", time.time()))


def lap() -> dict[str, float]:
    """Wall and CPU seconds since the launch, and the peak memory so far."""
    return {
        "wall": round(time.time() - LAUNCHED, 2),
        "cpu": round(time.process_time(), 2),
        "mb": round(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024),
    }


def hand_back(record: dict) -> None:
    """Print the measurements as the last line of output."""
    print("\n" + json.dumps(record), flush=True)
