"""The rules of docs/architecture.md that import-linter cannot hold."""

import ast
import re
import subprocess
import sys
from collections import defaultdict

import pytest

from tests.support import ROOT, synthetic_evt

SOURCES = [path for package in ("fieldd", "labsync") for path in (ROOT / package).rglob("*.py")]
DRIVER = "fieldd/common/database.py"
STORES = ("fieldd/store/", "labsync/catalog/", DRIVER)
# What the driver offers that takes neither SQL nor a table's name.
WITHOUT_SQL = {
    "transaction",
    "check",
    "is_busy",
    "is_corruption",
    "is_intact",
    "set_aside",
    "to_json",
    "from_json",
}
SQL = re.compile(
    r"\b(SELECT\s|INSERT\s+(OR|INTO)\b|UPDATE\s.*\bSET\b|DELETE\s+FROM\b|PRAGMA\s"
    r"|WHERE\s|ORDER BY\b|(CREATE|DROP|ALTER)\s+(TABLE|INDEX|VIEW)\b)"
)
HEAVY = ("scipy.signal", "numba", "obspy", "matplotlib")


def uses_of_sql(source):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Constant(value=str(text)) if SQL.search(text):
                yield node
            case ast.ImportFrom(module="fieldd.common.database", names=names):
                yield from (name for name in names if name.name not in WITHOUT_SQL)
            case ast.Attribute(value=ast.Name(id="database"), attr=name) if name not in WITHOUT_SQL:
                yield node
            case ast.Attribute(attr="execute" | "executemany" | "executescript"):
                yield node
            case ast.Attribute(value=ast.Name(id="sqlite3"), attr="connect"):
                yield node
            case ast.Attribute(value=owner) | ast.Subscript(value=owner) if (
                ast.unparse(owner).rpartition(".")[2].lstrip("_") == "db"
                and getattr(node, "attr", None) != "close"
            ):
                yield node


def test_sql_stands_only_in_the_two_stores():
    found = [
        f"{name}:{node.lineno}: {ast.unparse(node)}"
        for path in SOURCES
        if not (name := path.relative_to(ROOT).as_posix()).startswith(STORES)
        for node in uses_of_sql(path.read_text(encoding="utf-8"))
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    ("source", "is_sql"),
    [
        ('f"SELECT {columns} FROM records"', True),
        ('"DELETE FROM notices"', True),
        ("from fieldd.common.database import rows, transaction", True),
        ("database.insert(db, table, row)", True),
        ("connection.execute(text)", True),
        ("spool.db['events'].count", True),
        ("self._db.query(text)", True),
        ("from fieldd.common.database import transaction", False),
        ("with database.transaction(spool.db): records.find(db, name)", False),
        ('tr("Select a station, and update it.")', False),
    ],
)
def test_what_counts_as_sql(source, is_sql):
    assert any(uses_of_sql(source)) == is_sql


def test_at_most_twelve_modules_lie_loose():
    loose = [path for path in SOURCES if path.parents[1] == ROOT and not path.stem.startswith("__")]
    assert 0 < len(loose) <= 12, loose


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in SOURCES:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.relative_to(ROOT).as_posix())
    assert "Record" in homes
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_each_folder_of_tests_is_named_for_a_package():
    for program in ("fieldd", "labsync"):
        for test in (ROOT / "tests" / program).rglob("test_*.py"):
            assert (ROOT / test.parent.relative_to(ROOT / "tests") / "__init__.py").exists(), test


def test_reading_a_file_and_asking_the_catalog_load_nothing_heavy(home):
    home.load("time,lat,lon,mag\n2021-03-04 05:06:05,4.4,-74.0,5.0\n")
    home.ingest(data := synthetic_evt())
    [record] = home.records()
    queries = [
        *([name] for name in ("records", "earthquakes", "stations", "status")),
        ["earthquakes", "20210304050605"],
        ["show", record["sha256"]],
    ]
    commands = [["examine", str(home.file(data))]]
    commands += [[*query, "--home", str(home.path)] for query in queries]
    script = f"""
import sys, labsync.cli
for words in {commands}:
    try:
        labsync.cli.main(words)
    except SystemExit as end:
        loaded = [name for name in {HEAVY} if name in sys.modules]
        if end.code or loaded:
            sys.exit(f"{{words[0]}} exits with {{end.code}}, and has loaded {{loaded}}")
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert record["sha256"] in done.stdout
