import json
import re
import shlex
import subprocess
import sys
from fnmatch import filter as matching
from inspect import signature

import click
import pytest
from msgspec import NODEFAULT, inspect

import fieldd.config
import labsync.config
from fieldd.common.language import catalog
from labsync import api, formats
from labsync.cli import options as lab_options
from labsync.notation.units import GAL_PER_UNIT
from labsync.processing.steps import STEPS
from labsync.products.exporting import flatfile
from tests.support import ROOT, synthetic_evt
from tools import references, words

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *DOCS.rglob("*.md"), *ROOT.glob("config/*/*.md")]


@pytest.mark.parametrize("name", references.PAGES)
def test_the_generated_references_are_current(name):
    assert (DOCS / name).read_text() == references.PAGES[name](), "run `make docs`"


def test_each_finding_has_its_own_code_and_both_languages():
    kinds = references.finding_kinds()
    assert len({kind.code for kind in kinds}) == len(kinds) > 100
    assert [k.code for k in kinds if catalog("es").gettext(k.message) == k.message] == []


def settings(kind, prefix=""):
    for field in kind.fields:
        inner = getattr(field.type, "item_type", None) or next(
            iter(getattr(field.type, "types", [field.type]))
        )
        if isinstance(inner, inspect.StructType):
            yield from settings(inner, f"{prefix}{field.encode_name}.")
        else:
            default = (
                None if field.default in (NODEFAULT, "") else json.loads(json.dumps(field.default))
            )
            yield prefix + field.encode_name, "required" if field.required else default


@pytest.mark.parametrize(
    ("section", "config"), [(1, fieldd.config.StationConfig), (2, labsync.config.LabConfig)]
)
def test_every_setting_is_documented_with_its_default(section, config):
    rows = re.findall(
        r"^\| `(.+?)` \|(.*?)\|",
        (DOCS / "config.md").read_text().split("\n## ")[section],
        re.MULTILINE,
    )
    documented = {
        key: json.loads(text.strip(" `")) if "`" in text else text.strip() or None
        for key, text in rows
    }
    assert documented == dict(settings(inspect.type_info(config)))


def test_every_command_in_the_guides_exists_with_its_flags():
    reference = {
        name: {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
        for program, main in (("fieldd", fieldd.cli.main), ("labsync", labsync.cli.main))
        for name, command in references._leaves(program, main)
    }
    for page in set(PAGES) - {DOCS / name for name in references.PAGES}:
        code = "\n".join(re.findall(r"```.*?```|`[^`]+`", page.read_text(), re.DOTALL))
        for line in re.findall(r"(?:^ *|`)((?:fieldd|labsync) [a-z][^`#\n]*)", code, re.MULTILINE):
            name = max(
                (name for name in reference if f"{line} ".startswith(f"{name} ")), default=""
            )
            assert name, (page, line)
            assert set(re.findall(r"--[a-z0-9-]+", line)) <= reference[name], (page, line)


def anchors(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    headings = re.findall(r"(?m)^#+ (.+)", prose)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_to_a_file_and_its_heading(page):
    for name, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        assert not anchor or anchor in anchors(target), (name, anchor)


def test_the_python_api_is_the_documented_one_and_its_example_runs(tmp_path):
    named = re.findall(r"^(?:## |\| `(?=[A-Z_]+`))(\w+)", references.python(), re.MULTILINE)
    assert sorted(named) == sorted(api.__all__)
    page = (DOCS / "engineer.md").read_text()
    (tmp_path / "GX175.EVT").write_bytes(synthetic_evt())
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert b"Peak(value=" in subprocess.check_output([sys.executable, "-c", example], cwd=tmp_path)


def test_lists_that_are_kept_in_two_places_agree():
    assert (tuple(formats.WRITERS), tuple(GAL_PER_UNIT)) == (
        lab_options.FORMATS.choices,
        lab_options.UNITS.choices,
    )
    assert all(f"| `{step}` |" in (DOCS / "processing.md").read_text() for step in STEPS)


@pytest.mark.parametrize("program", ["fieldd", "labsync"])
def test_help_loads_nothing_heavy(program):
    heavy = {"numpy", "paramiko", "sqlite_utils", "flask"}
    code = f"import sys, {program}.cli; print({heavy} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code]).strip() == b"set()"


@pytest.mark.parametrize("name", [name for name in api.__all__ if not name.isupper()])
def test_each_name_of_the_python_api_describes_its_parameters_and_result(name):
    value = getattr(api, name)
    summary, sections = references.described(value)
    assert summary.endswith(".")
    entries = [*sections.get("Parameters", []), *sections.get("Attributes", [])]
    described = {
        each for term, text in entries if text for each in term.partition(" : ")[0].split(", ")
    }
    if isinstance(value, type):
        assert issubclass(value, Exception) or described >= set(signature(value).parameters)
    else:
        assert described == set(signature(value).parameters)
        assert [text for _, text in sections["Returns"] if text]


def test_the_classes_that_the_api_returns_are_described_by_their_true_attributes():
    found, page = references.returned_classes(), references.python()
    assert {"Analysis", "Measures", "Motion", "Peak", "Ratio"} <= {kind.__name__ for kind in found}
    for kind, names in found.items():
        assert f"### {kind.__name__}\n" in page
        assert set(names) <= {*dir(kind), *getattr(kind, "__annotations__", ())}, kind


def test_the_manual_lists_every_column_of_the_flatfile_and_no_other():
    table = (DOCS / "flatfile.md").read_text()
    cells = " ".join(re.findall(r"(?m)^\|[^|]+\| (`[^|]+) \|", table))
    names = [re.sub(r"^X_", "[LVT]_", name) for name in re.findall(r"`(.+?)`", cells)]
    columns = [*flatfile.FIRST_COLUMNS, *flatfile.LATER_COLUMNS]
    listed = [matching(columns, name.replace("PERIOD", "*")) for name in names]
    assert all(listed)
    assert sorted(name for group in listed for name in group) == sorted(columns)
    periods = re.findall(r"(?m)^rotd50_psa_(.+)s$", "\n".join(columns))
    assert f"{', '.join(periods[:-1])} or {periods[-1]}" in table


def test_every_command_that_a_message_advises_is_complete():
    programs = ("fieldd", fieldd.cli.main), ("labsync", labsync.cli.main)
    commands = dict(leaf for program in programs for leaf in references._leaves(*program))
    english = [m for m in words.messages() if isinstance(m, str)]
    english = [text for text in english if "has none" not in text]  # those only name a command
    messages = "\n".join([*english, *map(catalog("es").gettext, english)])
    advised = set(re.findall(r"`((?:fieldd|labsync) [a-z][^`]*)`", messages))
    assert len(advised) > 40
    for line in advised:
        [name] = [name for name in commands if f"{line} ".startswith(f"{name} ")]
        command = commands[name]
        parser = command.make_parser(click.Context(command))
        given, surplus, _ = parser.parse_args(shlex.split(line.removeprefix(name)))
        lacking = [
            p.name
            for p in command.params
            if p.required and not (isinstance(v := given.get(p.name), str | list | tuple) and v)
        ]
        assert (lacking, surplus) == ([], []), line
        for p in command.params:
            if type(p.type) is click.Choice and isinstance(given.get(p.name), str):
                assert given[p.name] in p.type.choices, line
