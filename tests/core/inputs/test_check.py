"""`pevframe check` tells how it read each file, and suggests lines for one that it cannot read."""

import textwrap
from pathlib import Path

import pytest

from pevframe import Job
from pevframe.cli import main
from pevframe.study.yaml_text import parse_yaml

STUDIES = Path(__file__).parent / "studies"


def check(capsys, study):
    with pytest.raises(SystemExit) as exit:
        main(["check", str(study)])
    said = capsys.readouterr()
    return exit.value.code, said.out + said.err


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        (
            "aemo-interval-ending",
            [
                "prices.csv, for plugins.market.prices",
                "'SETTLEMENTDATE', in UTC+10:00, marking each interval's end",
                "2024-01-10 01:00 to 2024-01-10 04:00 (Australia/Hobart)",
                "'RRP', in AUD/MWh",
                "12 of 36 are used",
                "mean 20",
            ],
        ),
        (
            "wh-and-w-columns",
            [
                "'Arrival', in Europe/Zurich: 2022-10-13 09:00 to",
                "'Energy (Wh)', in Wh, times 0.001: 20 kWh in all",
                "'Session'; 'CCS'",
            ],
        ),
    ],
)
def test_check_gives_an_account_of_each_file(capsys, name, facts):
    code, said = check(capsys, STUDIES / name)
    assert code == 0 and [fact for fact in facts if fact not in said] == []


def test_the_suggested_lines_read_the_file_when_pasted(capsys, tmp_path):
    rows = [f"01/02/2026;{n};{zone};{n}0,5;7" for n in range(1, 25) for zone in ("N: 1", "S")]
    (tmp_path / "p.csv").write_text("\n".join(["Tag;HE;Zone;Preis, netto;Menge", *rows, "Ende"]))
    time = "time: {start: 2026-01-02, steps: 2}\n"
    (tmp_path / "study.yaml").write_text(f"{time}plugins:\n  market: {{prices: p.csv}}\n")
    code, said = check(capsys, tmp_path)
    assert code == 2 and "With them, the study is valid." in said
    lines = textwrap.dedent(said.split("\n\n")[2])
    assert parse_yaml(lines, "")[0]["plugins"]["market"]["prices"]["date_order"] == "mdy"
    (tmp_path / "study.yaml").write_text(time + lines)
    assert Job(tmp_path).case.inputs["market.price"].values.tolist() == [10.5, 20.5]


def test_check_says_what_the_lines_leave_to_do(capsys, tmp_path):
    (tmp_path / "s.csv").write_text("Von,Bis,Menge (Wh)\n2026-01-13 08:00,2026-01-13 09:00,900")
    study = "time: {start: 2026-01-13, days: 1}\nplugins:\n  fleet: {sessions: s.csv}\n"
    (tmp_path / "study.yaml").write_text(study)
    _, said = check(capsys, tmp_path)
    assert "columns: {arrival: Von, departure: Bis, energy_kwh: Menge (Wh)}" in said
    assert "it next stops at" in said and "`max_kw: 7`" in said


def test_no_lines_are_suggested_that_would_make_up_a_missing_row(capsys, tmp_path):
    rows = [f"2026-01-13 {hour}:00,5" for hour in range(24) if hour != 9]
    (tmp_path / "p.csv").write_text("\n".join(["time,price", *rows]))
    study = "time: {start: 2026-01-13, days: 1}\nplugins:\n  market: {prices: p.csv}\n"
    (tmp_path / "study.yaml").write_text(study)
    code, said = check(capsys, tmp_path)
    assert code == 2 and "no row for 2026-01-13 09:00" in said and "These lines" not in said
