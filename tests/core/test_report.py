import csv
import shutil
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import pevframe
from pevframe.report.figures import Figures
from pevframe.results.overview import headlines
from small_studies import solve, study, unit

SCRIPT = "</script><script>window.ran=1</script>"
IMAGE = "<img src=x onerror=window.ran=1>"
LINK = '<a href="file:///x">=1</a>'
FORMULAS = ["=1+1", "@SUM(1)", "+A1", "-A1"]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    """A run and a sweep in which everything that a user can name has an awkward name."""
    folder = tmp_path_factory.mktemp("report")
    names = [SCRIPT, IMAGE, LINK, *FORMULAS]
    units = [unit(name, 10, 1 + n, bus=IMAGE, p_min_mw=1) for n, name in enumerate(names)]
    grid = {"lines": [{"name": SCRIPT, "from_bus": IMAGE, "to_bus": "=1+1", "x_pu": 0.1}]}
    grid["lines"][0]["limit_mw"] = 100
    awkward = study([65, 30], units, grid=grid | {"default_bus": "=1+1"})
    awkward |= {"name": SCRIPT, "description": IMAGE}
    pevframe.run(awkward, out=folder / "run")
    axis = {SCRIPT: {}, "=1+1": {"plugins.load.scale": 2}, IMAGE: {"plugins.load.scale": 0.5}}
    pevframe.run_sweep(awkward, grid={"=A1": axis}, out=folder / "sweep", workers=0)
    return folder


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.mark.parametrize("kind", ["run", "sweep"])
@pytest.mark.slow
def test_markup_in_a_name_stays_text_in_the_report(out, kind):
    page = Page(out / kind / "report.html")
    assert any(SCRIPT in text for text in page.texts)
    assert "img" not in dict(page.tags)
    assert all(attrs["href"].startswith("#") for tag, attrs in page.tags if tag == "a")
    assert page.tags.count(("script", {})) == 2  # plotly, and the page's own


def test_a_name_never_becomes_a_formula_in_any_table(out):
    for path in [*out.glob("run/tables/*.csv"), out / "sweep/table.csv"]:
        cells = {
            cell for row in csv.reader(path.read_text("utf-8-sig").splitlines()) for cell in row
        }
        assert not cells & {"=A1", *FORMULAS}, path.name
    with (out / "run/tables/thermal.output.csv").open() as file:
        header = set(next(csv.reader(file)))
    assert header == {"time", SCRIPT, IMAGE, LINK, *(f"'{name}" for name in FORMULAS)}
    assert "'=1+1," in (out / "sweep/table.csv").read_text("utf-8-sig")


def test_headline_demand_is_weighted_like_the_cost_and_leaves_out_sales():
    results = solve([10, 20], [unit("a", 100, 1)], market={"prices": 5}, time={"weight": [2, 3]})
    shown = {label: value for label, value, _ in headlines(results)}
    assert (shown["Energy demand"], shown["Peak demand"]) == ("80 MWh", "20 MW")


@pytest.mark.parametrize("plugins", [{}, {"rolling": {"window_h": 1, "look_ahead_h": 0}}])
def test_a_table_that_is_worked_out_from_power_is_not_stacked_as_power(plugins):
    results = solve([10, 20], [unit("a", 100, 1, emissions_t_per_mwh=3)], **plugins)
    assert results["thermal.emissions"].values.ravel().tolist() == [30, 60]
    dispatch = next(each for each in results.figures if each["title"] == "Dispatch")
    assert [trace["y"][:2] for trace in dispatch["data"] if "stackgroup" in trace] == [[10, 20]]


def test_a_product_of_which_nothing_is_held_gets_a_sentence_and_no_empty_plot():
    products = {"idle": {"requirement_mw": 0}}
    results = solve([10], [unit("a", 10, 1)], reserves={"products": products})
    assert [each["kind"] for each in results.figures if "idle" in each["title"]] == ["text"]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("Chromium is not on the PATH")
    quiet = ["background-networking", "component-update", "sync", "quic", "gpu"]
    with sync_playwright() as playwright:
        flags = ["--no-first-run", *(f"--disable-{each}" for each in quiet)]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["run", "sweep"])
def test_a_browser_with_no_network_draws_every_figure_and_shows_names_as_text(out, browser, kind):
    address, problems = (out / kind / "report.html").as_uri(), []

    def only_the_report(route):
        if route.request.url == address:
            return route.continue_()
        problems.append(f"a request for {route.request.url}")
        return route.abort()

    page = browser.new_page(offline=True)
    page.set_default_timeout(120_000)
    page.route("**/*", only_the_report)
    page.on("pageerror", problems.append)
    page.on("console", lambda said: said.type == "error" and problems.append(said.text))
    page.goto(address)
    plots = page.locator(".plot").all()
    assert len(plots) >= 2
    for plot in plots:
        plot.evaluate("plot => plot.scrollIntoView()")
        plot.and_(page.locator("[data-state=drawn]")).wait_for()
        assert plot.locator(".cartesianlayer :is(.trace path, .hm image)").count()
    assert any(IMAGE in text for text in page.locator(".plot text").all_text_contents())
    assert page.locator("img, .plot a[href], .plot text a").count() == 0
    assert page.evaluate("window.ran") is None
    assert problems == []


def traces(draw, data):
    figures = Figures()
    getattr(figures, draw)("Title", pd.DataFrame(data), unit="MW")
    return figures.figures[0]["data"]


def test_a_stack_of_many_series_adds_up_to_the_whole():
    drawn = traces("stack", {f"unit {n}": [n, 2 * n] for n in range(1, 41)})
    assert len(drawn) == 14 and drawn[-1]["name"] == "other (27)"
    assert np.sum([trace["y"] for trace in drawn], axis=0).tolist() == [820, 1640]


def test_thinning_a_long_line_does_not_hide_its_peak():
    low, high, mean = traces("lines", {"price": np.where(np.arange(6000) == 77, 400, 0)})
    assert len(mean["y"]) == 1500
    assert (max(low["y"]), max(high["y"]), max(mean["y"])) == (0, 400, 100)


def test_a_series_keeps_its_colour_when_another_is_empty():
    both, alone = (traces("stack", {"thermal": [mw, mw], "fleet": [1, 1]}) for mw in (5, 0))
    assert [trace["fillcolor"] for trace in alone] == [both[1]["fillcolor"]]


def test_a_line_that_lies_on_another_is_broken():
    drawn = traces("lines", {"up": [1, 2], "down": [1, 2], "other": [3, 4]})
    assert [trace["line"]["dash"] for trace in drawn] == ["solid", "dash", "solid"]
