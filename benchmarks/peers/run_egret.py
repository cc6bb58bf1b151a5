"""Egret's tight model of a pglib-uc file, passed to HiGHS through an LP file.

    python run_egret.py FILE [SECONDS]

With SECONDS, one solve to 0.1% records when 1% and 0.1% were first proven. It stops after
SECONDS if 1% is proven by then, and otherwise as soon as it is, or after four times as long.
"""

import sys
import tempfile
import time
from pathlib import Path

import highspy
from egret.models.unit_commitment import create_tight_unit_commitment_model
from egret.parsers.pglib_uc_parser import create_ModelData
from stopwatch import hand_back, lap

GAPS = (0.01, 0.001)


def load(path: str) -> highspy.Highs:
    model = create_tight_unit_commitment_model(
        create_ModelData(path), network_constraints="copperplate_power_flow"
    )
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder) / "model.lp")
        model.write(file)
        highs.readModel(file)
    return highs


def solve(highs: highspy.Highs, seconds: float) -> dict:
    proven: dict[str, dict] = {}

    def note(gap: float) -> None:
        for target in GAPS:
            if gap <= target and str(target) not in proven:
                proven[str(target)] = lap()

    def watch(event: highspy.HighsCallbackEvent) -> None:
        note(event.data_out.mip_gap)
        # The cap is on CPU time, so that a busy machine does not cut the search short.
        if time.process_time() > seconds * (1 if proven else 4):
            event.interrupt()

    highs.cbMipInterrupt += watch
    highs.cbMipImprovingSolution += lambda event: note(event.data_out.mip_gap)
    highs.setOptionValue("mip_rel_gap", min(GAPS))
    highs.run()
    info = highs.getInfo()
    note(info.mip_gap)
    return {
        "proven": proven,
        "stopped": lap(),
        "objective": info.objective_function_value,
        "bound": info.mip_dual_bound,
    }


def relaxation(highs: highspy.Highs) -> float:
    relaxed = highspy.Highs()
    relaxed.setOptionValue("output_flag", False)
    relaxed.setOptionValue("threads", 1)
    lp = highs.getLp()
    lp.integrality_ = []
    relaxed.passModel(lp)
    relaxed.run()
    return relaxed.getInfo().objective_function_value


def main() -> None:
    imported = lap()
    highs = load(sys.argv[1])
    record = {"imported": imported, "loaded": lap()}
    record["size"] = [highs.getNumRow(), highs.getNumCol(), highs.getNumNz()]
    if len(sys.argv) > 2:
        record |= solve(highs, float(sys.argv[2]))
        record["lp_bound"] = relaxation(highs)  # after the clock has stopped
    hand_back(record)


if __name__ == "__main__":
    main()
