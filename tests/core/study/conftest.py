import pytest

PLUGINS = '''
from typing import Literal

from pydantic import Field

from pevframe import FilePath, Options, Plugin, TableSource


class Product(Options):
    name: str
    minutes: float = Field(10, gt=0)


class ShopOptions(Options):
    price: float
    """What it charges, for each MWh."""
    mode: Literal["immediate", "smart"] = "smart"
    products: list[Product] = []
    by_zone: dict[str, Product] = {}
    cap: float | Product | None = None
    stock: TableSource | None = None
    file: FilePath | None = None


class Shop(Plugin):
    name = "shop"
    options: ShopOptions


class Tax(Plugin):
    name = "tax"
    requires = ("shop",)
'''

STUDY = """\
format: 1
time: {start: 2026-01-13 00:00, step: 1h, steps: 24}
local_plugins: [shop.py]
plugins:
  shop:
    price: 30
    products:
      - {name: fast, minutes: 5}
      - name: slow
        minutes: 30
  tax:
variants:
  dear: {plugins.shop.price: 90}
  untaxed:
    plugins.tax: false
"""


@pytest.fixture
def write(tmp_path):
    """Writes the study above, with one piece of its text replaced and more lines at its end."""

    def write(old="", new="", *, more="", encoding="utf-8"):
        assert old in STUDY
        (tmp_path / "shop.py").write_text(PLUGINS)
        path = tmp_path / "study.yaml"
        path.write_text(STUDY.replace(old, new, 1) + more, encoding=encoding)
        return path

    return write
