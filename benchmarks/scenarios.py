"""A day of RTS-GMLC with its network and wind scenarios, to a proven 1%.

    python benchmarks/scenarios.py FOLDER [--days DAY ...] [--counts 10 100]

FOLDER is a copy of RTS-GMLC. Scenario n is the day's forecast plus the real error of n days before:
the hourly mean of the real-time wind, less the day-ahead wind. Load is shed at an assumed 10,000 a
MWh. Each day is first solved without scenarios.
"""

import argparse
import json
import tempfile
from pathlib import Path

import pandas as pd
from processes import run_pevframe, write_table

DAYS = ["2020-05-20", "2020-08-25", "2020-11-10"]
"""No setting was chosen on these."""
LIMIT_S = 600


def wind(folder: Path, name: str) -> pd.DataFrame:
    """Hourly MW of each plant."""
    table = pd.read_csv(next(folder.rglob(f"{name}_wind.csv")))
    periods = table["Period"].max()
    days = pd.to_datetime(table[["Year", "Month", "Day"]])
    hours = pd.to_timedelta((table["Period"] - 1) * 24 // periods, unit="h")
    return table.iloc[:, 4:].groupby(days + hours).mean()


def study(folder: Path, day: str, count: int) -> dict:
    plugins: dict = {"rts_gmlc": {"folder": str(folder.resolve())}, "load": {"voll": 10_000}}
    if count:
        forecast, actual = wind(folder, "DAY_AHEAD"), wind(folder, "REAL_TIME")
        errors, series = actual - forecast, {}
        for before in range(1, count + 1):
            earlier = str((pd.Timestamp(day) - pd.Timedelta(days=before)).date())
            mw = forecast.loc[day] + errors.loc[earlier].to_numpy()
            series[earlier] = mw.clip(0, forecast.max(), axis=1).round(1).to_dict("list")
        plugins["stochastic"] = {"uncertain": {"renewables.available_mw": {"series": series}}}
    return {
        "format": 1,
        "time": {"start": f"{day} 00:00", "days": 1},
        "plugins": plugins,
        "solver": {"gap": 0.01, "time_limit": LIMIT_S, "threads": 1},
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", nargs="*", default=DAYS)
    parser.add_argument("--counts", nargs="*", type=int, default=[10, 100])
    given, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as scratch:
        file = Path(scratch, "study.yaml")
        for day in given.days:
            for count in (0, *given.counts):
                file.write_text(json.dumps(study(given.folder, day, count)))
                run = run_pevframe(file)
                if not count:
                    deterministic_s = run["cpu"]
                figures = f"{run['objective']:,.0f}", f"{run['gap']:.2%}", f"{run['cpu']:.0f}"
                ratio = f"{run['cpu'] / deterministic_s:.1f}" if count else ""
                rows.append([day, count or "none", *figures, ratio, f"{run['mb']:.0f}"])
                print(*rows[-1], flush=True)
    header = ["day", "scenarios", "cost", "proven gap", "CPU s", "times none", "MB"]
    write_table("scenarios", header, rows)


if __name__ == "__main__":
    main()
