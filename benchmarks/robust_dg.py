"""Time, memory and plans of the case `robust-dg`.

python benchmarks/robust_dg.py [VARIANT ...]      all variants unless some are named
"""

import resource
import sys
import time

import pevframe

VARIANTS = ("rp1", "deterministic", "rp2", "rp1-carbon", "rp2-carbon", "ev-600", "ev-900")

if __name__ == "__main__":
    print("| variant | wind MW | PV MW | gas MW | cost a year | gap | rounds | CPU s | sites |")
    for variant in sys.argv[1:] or VARIANTS:
        start = time.process_time()
        results = pevframe.run("robust-dg", variant=variant)
        size = results["robust_dg.size"].to_series()
        cells = [
            variant,
            *(f"{results.metrics[f'dg_{kind}_mw']:g}" for kind in ("wind", "pv", "gas")),
            f"{results.objective:,.0f}",
            f"{results.gap:.2%}",
            str(results.refine["rounds"]),
            f"{time.process_time() - start:.0f}",
            ", ".join(f"{name}: {mw:.3g}" for name, mw in size[size > 0].items()),
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    print(f"peak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")
