"""The tables of the ev-reserve case's README, in Markdown.

    python benchmarks/ev_reserve.py FOLDER [SWEEP ...]

Each sweep goes to FOLDER/SWEEP, and resumes from there. By default: modes and inth.
"""

import sys
from pathlib import Path

import pandas as pd

import pevframe


def markdown(frame: pd.DataFrame) -> str:
    rows = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in rows)


def ranking(table: pd.DataFrame) -> str:
    table = table.sort_values(["wind", "objective"])
    columns = {
        "wind": table["wind"],
        "mode": table["mode"].str.upper(),
        "cost, M$": (table["objective"] / 1e6).map("{:.2f}".format),
        "gap": table["gap"].map("{:.2%}".format),
        "Mt CO2": (table["metrics.emissions_t"] / 1e6).map("{:.2f}".format),
        "curtailed, GWh": (table["metrics.curtailed_mwh"] / 1e3).map("{:.0f}".format),
    }
    return markdown(pd.DataFrame(columns))


def savings(table: pd.DataFrame) -> str:
    with_reserve = table[table["mode"] == "g2v-yr"]
    shares = with_reserve.pivot(index="ev", columns="wind", values="saving_share")
    cells = (100 * shares).map("{:z.1f}".format).rename_axis("EV \\ wind").reset_index()
    gaps = f"Gaps: median {table['gap'].median():.2%}, largest {table['gap'].max():.2%}."
    return f"{markdown(cells)}\n\n{gaps}"


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for name in sys.argv[2:] or ["modes", "inth"]:
        table = pevframe.run_sweep(
            "ev-reserve",
            name,
            out=Path(sys.argv[1], name),
            progress=lambda line: print(line, file=sys.stderr, flush=True),
        )
        print(f"{name}\n\n{ranking(table) if name == 'modes' else savings(table)}\n")


if __name__ == "__main__":
    main()
