import itertools
from typing import Any, ClassVar

import pandas as pd
import pytest

from pevframe import InputError, Options, Plugin, PluginError, SeriesSource, Study, hook, run

TIME = {"start": "2026-01-13", "step": "1h", "steps": 4}
UNITS = pd.DataFrame({"name": ["a"]})


class Tier(Options):
    size: float = 1
    price: float = 0


class PlantOptions(Options):
    units: Any = None
    price: float = 0
    tiers: tuple[Tier, ...] = ()


class Plant(Plugin):
    name = "plant"
    options: PlantOptions


class Extra(Plugin):
    name = "extra"


class ArchiveOptions(Options):
    price: float = 5


class Archive(Plugin):
    name = "archive"
    options: ArchiveOptions
    calls: ClassVar[list] = []

    @hook
    def read_format(self, time):
        self.calls.append(time)
        plant = {"units": UNITS, "price": self.options.price, "tiers": [{"size": 2}, {"size": 3}]}
        return {"time": TIME, "plugins": {"plant": plant, "extra": {}}, "notes": ["left out: x"]}


class Rival(Archive):
    name = "rival"


def archive(**changes):
    Archive.calls.clear()
    study = Study({"local_plugins": [Plant, Extra, Archive, Rival], "plugins": {"archive": None}})
    return study.changed(changes).setup()


def plugin(name, **attributes):
    return type(name.title(), (Plugin,), {"name": name, **attributes})


def test_a_format_supplies_time_plugins_and_notes():
    setup = archive()
    assert (len(setup.time), setup.notes, Archive.calls) == (4, ["left out: x"], [None])
    assert setup.options["plant"].units is UNITS


def test_the_users_keys_win_over_a_formats():
    setup = archive(
        **{"plugins.plant.price": 9, "plugins.extra": False, "plugins.plant.tiers.1.price": 7}
    )
    plant = setup.options["plant"]
    assert (plant.price, plant.units is UNITS, "extra" in setup.options) == (9, True, False)
    assert [(tier.size, tier.price) for tier in plant.tiers] == [(2, 0), (3, 7)]


def test_a_partial_time_is_completed_by_the_format():
    assert len(archive(**{"time.days": 1}).time) == 24
    assert Archive.calls == [None]


def test_a_whole_time_is_handed_to_the_format():
    setup = archive(time={**TIME, "steps": 2})
    assert Archive.calls == [setup.time]


def test_a_changed_setup_rereads_a_format_only_if_its_options_change():
    setup = archive()
    window = setup.changed({"time": setup.time.window(1, 3), "plugins.plant.price": 1})
    assert (len(window.time), window.options["plant"].price, len(Archive.calls)) == (2, 1, 1)
    assert setup.changed({"plugins.archive.price": 8}).options["plant"].price == 8
    assert setup.options["plant"].price == 5


def test_two_formats_may_not_fill_in_one_option():
    with pytest.raises(InputError, match=r"plant\.price: both 'archive' and 'rival'"):
        archive(**{"plugins.rival.price": 6})
    settled = archive(**{"plugins.rival.price": 6, "plugins.plant.price": 1})
    assert settled.options["plant"].price == 1


def test_a_formats_header_is_a_name_but_that_of_a_table_that_it_passes_on_has_a_unit():
    class RelayOptions(Options):
        load: SeriesSource | None = None

    class Relay(Plugin):
        name = "relay"
        options: RelayOptions

        @hook
        def read_format(self, time):
            own = pd.DataFrame({"town (kW)": [2000.0] * 4})
            load = own if self.options.load is None else self.options.load
            return {"plugins": {"load": {"series": load}}}

    def load_mwh(**options):
        units = [{"name": "g", "p_max_mw": 5000, "cost_per_mwh": 1}]
        plugins = {"relay": options, "thermal": {"units": units}}
        return run(Study({"time": TIME, "local_plugins": [Relay], "plugins": plugins})).objective

    assert load_mwh() == pytest.approx(8000)
    assert load_mwh(load=pd.DataFrame({"town (kW)": [2000.0] * 4})) == pytest.approx(8)


def test_options_made_in_python_can_be_changed():
    study = Study(
        {"time": TIME, "local_plugins": [Plant], "plugins": {"plant": PlantOptions(price=3)}}
    )
    options = study.changed({"plugins.plant.tiers": [Tier(size=4)]}).setup().options["plant"]
    assert (options.price, options.tiers[0].size) == (3, 4)


def test_hook_order_follows_dependencies_then_the_alphabet_whatever_the_listing():
    classes = [
        plugin("a", requires=("c",)),
        plugin("b", after=("d", "absent")),
        plugin("c"),
        plugin("d"),
    ]
    for names in itertools.permutations("abcd"):
        study = Study({"time": TIME, "local_plugins": classes, "plugins": dict.fromkeys(names)})
        assert [each.name for each in study.setup().instantiate()] == ["c", "a", "d", "b"]


def test_each_instantiation_is_fresh():
    setup = archive()
    assert setup.instantiate()[0] is not setup.instantiate()[0]


def test_a_cycle_of_plugins_is_refused():
    classes = [plugin("a", after=("b",)), plugin("b", after=("a",))]
    with pytest.raises(PluginError, match="a, b"):
        Study({"time": TIME, "local_plugins": classes, "plugins": {"a": {}, "b": {}}}).setup()


def test_a_study_needs_a_time_axis_and_a_plugin():
    with pytest.raises(InputError, match="time: this key is required"):
        Study({"local_plugins": [Extra], "plugins": {"extra": {}}}).setup()
    with pytest.raises(InputError, match="plugins: name at least one"):
        Study({"time": TIME}).setup()
