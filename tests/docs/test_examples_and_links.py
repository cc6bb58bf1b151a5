"""The manual's links resolve, and its examples work as printed.

A block whose fence has title="NAME" is a file that the page's other blocks can use.
"""

import ast
import json
import re
import shlex
import textwrap
from pathlib import Path
from urllib.parse import unquote

import pytest
from jsonschema import Draft202012Validator
from ruamel.yaml import YAML

import pevframe
from pevframe.cli import app, main
from pevframe.plugin.registry import Registry, options_class
from pevframe.study.layout import StudyFile
from pevframe.study.sources import bundled_cases
from pevframe.study.validation import keys_at
from pevframe.study.yaml_text import parse_yaml

ROOT = Path(__file__).parents[2]
PAGES = sorted(
    page
    for pattern in ("*.md", "docs/**/*.md", "cases/*/*.md", "plugins/*/*.md")
    for page in ROOT.glob(pattern)
)
FENCED = re.compile(r'^ *```(\w*)(?: title="(.+)")?\n((?s:.*?))^ *```$', re.MULTILINE)
NAMES_A_FILE = re.compile(r"\w\.(csv|xlsx|parquet|json|m|dss|nc|py)\b|\b(folder|file):")
QUICK_STEPS = 2


def blocks(page, language=None):
    found = FENCED.findall(page.read_text(encoding="utf-8"))
    return [
        (title, textwrap.dedent(text)) for kind, title, text in found if language in (None, kind)
    ]


def label(page):
    return page.relative_to(ROOT).as_posix()


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    headings = re.findall(r"^#+ (.+)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings}


def lay_out(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    for title, text in blocks(page):
        if title:
            (folder / title).write_text(text, encoding="utf-8")


def yaml_examples(*, runnable, solved=False):
    """Those that are a whole study with all of its data, or else the rest."""
    for page in PAGES:
        own_files = "|".join(re.escape(title) for title, _ in blocks(page) if title)
        for number, (_, text) in enumerate(blocks(page, "yaml"), 1):
            whole = all(re.search(rf"^{key}:", text, re.MULTILINE) for key in ("time", "plugins"))
            needs_more = NAMES_A_FILE.search(re.sub(own_files, "", re.sub("#.*", "", text)))
            if runnable == bool(whole and not needs_more):
                quick = re.search(rf"steps: [1-{QUICK_STEPS}]\b", text) or not solved
                marks = () if quick else pytest.mark.slow
                yield pytest.param(page, text, id=f"{label(page)}-{number}", marks=marks)


def pages_with(language):
    """A page that solves a bundled case is slow."""
    for page in PAGES:
        if code := "".join(text for _, text in blocks(page, language)):
            slow = any(re.search(rf"""(\(["']|run ){case}\b""", code) for case in bundled_cases())
            yield pytest.param(page, id=label(page), marks=pytest.mark.slow if slow else ())


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_resolve(page):
    broken = []
    for target in re.findall(r"\]\(([^)\s]+)\)", re.sub(r"`[^`\n]*`|^    .*", "", prose(page))):
        path, _, anchor = unquote(target).partition("#")
        file = page.parent / path if path else page
        if "://" not in target and not (file.exists() and (not anchor or anchor in anchors(file))):
            broken.append(target)
    assert not broken


@pytest.mark.parametrize(("page", "text"), list(yaml_examples(runnable=True)))
def test_a_whole_study_and_its_variants_are_valid(page, text, tmp_path, monkeypatch):
    lay_out(page, tmp_path, monkeypatch)
    Path("example.yaml").write_text(text, encoding="utf-8")
    with pytest.raises(SystemExit, match="0"):
        main(["check", "example.yaml"])


@pytest.mark.slow
@pytest.mark.parametrize(("page", "text"), list(yaml_examples(runnable=True, solved=True)))
def test_a_whole_study_solves(page, text, tmp_path, monkeypatch):
    lay_out(page, tmp_path, monkeypatch)
    Path("example.yaml").write_text(text, encoding="utf-8")
    assert pevframe.run("example.yaml").audit["passed"]


def flagged_in_an_editor(text):
    schema = json.loads((ROOT / "docs" / "study.schema.json").read_text(encoding="utf-8"))
    study = json.loads(json.dumps(YAML(typ="safe").load(text), default=str))
    return [error.json_path for error in Draft202012Validator(schema).iter_errors(study)]


def test_the_schema_accepts_every_case_and_example():
    texts = [each.read_text(encoding="utf-8") for each in ROOT.glob("cases/*/study.yaml")]
    examples = (each.values for each in yaml_examples(runnable=True))
    texts += [text for page, text in examples if page.is_relative_to(ROOT / "docs")]
    assert [place for text in texts for place in flagged_in_an_editor(text)] == []


@pytest.mark.parametrize(
    "text",
    [
        "plugins: {flet: {}}",
        "plugins: {fleet: {charging: clever}}",
        "plugins: {fleet: {reserve: {v2gg: true}}}",
        "solver: {gap: 2}",
    ],
)
def test_the_schema_flags_a_slip(text):
    assert flagged_in_an_editor(text)


@pytest.mark.parametrize(("page", "text"), list(yaml_examples(runnable=False)))
def test_a_part_of_a_study_has_only_known_keys(page, text):
    data, registry = parse_yaml(text, label(page))[0] or {}, Registry()
    own = {key: data[key] for key in data if key in StudyFile.model_fields and key != "plugins"}
    unknown = list(unknown_keys(StudyFile, own))
    bare = {name: data[name] for name in data if name in registry.names}
    for name, options in (bare | data.get("plugins", {})).items():
        if name in registry.names or "local_plugins" not in data:
            unknown += unknown_keys(options_class(registry.load(name)), options)
    assert not unknown


def unknown_keys(model, data, at=()):
    valid = keys_at(model, at)
    for key, value in data.items() if isinstance(data, dict) else ():
        if valid and key not in valid:
            yield ".".join((*at, key))
        else:
            yield from unknown_keys(model, value, (*at, str(key)))


@pytest.mark.slow
@pytest.mark.parametrize("page", list(pages_with("python")))
def test_a_pages_python_runs_in_order(page, tmp_path, monkeypatch):
    """Blocks before the page's first import are excerpts, and need only parse."""
    lay_out(page, tmp_path, monkeypatch)
    scope, started = {"__name__": "__main__"}, False
    for _, text in blocks(page, "python"):
        tree = ast.parse(text)
        started |= any(isinstance(node, ast.Import | ast.ImportFrom) for node in tree.body)
        if started:
            exec(compile(tree, label(page), "exec"), scope)


@pytest.mark.slow
def test_the_guides_plugin_passes_the_suite_that_the_guide_shows():
    scope = {"__name__": __name__}
    exec("".join(text for _, text in blocks(ROOT / "docs/writing-a-plugin.md", "python")), scope)
    suite = scope["TestConformance"]()
    for name in (name for name in dir(suite) if name.startswith("test_")):
        getattr(suite, name)()


@pytest.mark.slow
@pytest.mark.parametrize("page", list(pages_with("console")))
def test_a_pages_commands_print_what_it_shows(page, tmp_path, monkeypatch, capsys):
    lay_out(page, tmp_path, monkeypatch)
    session = "".join(text for _, text in blocks(page, "console"))
    for exchange in re.split(r"^\$ pevframe ", session, flags=re.MULTILINE)[1:]:
        command, *shown = exchange.splitlines()
        with pytest.raises(SystemExit) as stop:
            main(shlex.split(command))
        printed = " ".join(" ".join(capsys.readouterr()).split())
        assert bool(stop.value.code) == ("Error:" in exchange), printed
        for line in shown:
            assert " ".join(line.removesuffix("...").split()) in printed


def test_the_command_line_page_has_every_command_and_flag(capsys):
    page = (ROOT / "docs" / "cli.md").read_text(encoding="utf-8")
    for command in app.registered_commands:
        name = command.callback.__name__.replace("_", "-")
        with pytest.raises(SystemExit):
            main([name, "--help"])
        flags = set(re.findall(r"--[a-z-]+", capsys.readouterr().out))
        assert [each for each in (f"pevframe {name}", *flags) if f"`{each}" not in page] == []
