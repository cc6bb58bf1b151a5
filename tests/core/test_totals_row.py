import pytest

from pevframe import InputError, Row, read_table


class Unit(Row):
    name: str
    size_mw: float


def test_a_last_row_of_totals_is_not_read_as_an_element(tmp_path):
    path = tmp_path / "units.csv"
    path.write_text("name,size_mw\na,1\nb,2\nTotal,3\n")
    with pytest.raises(InputError, match=r"line 4.*row of totals"):
        read_table(path, Unit)


def test_an_element_may_be_called_total_above_the_last_row(tmp_path):
    path = tmp_path / "units.csv"
    path.write_text("name,size_mw\nTotal,3\na,1\nb,2\n")
    assert len(read_table(path, Unit)) == 3
