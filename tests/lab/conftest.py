import itertools

import pytest

from tests.support import run_labsync


class Home:
    """A lab's home, driven through its commands."""

    def __init__(self, folder):
        self.folder, self.path = folder, folder / "lab"
        self._numbers = itertools.count()

    def __call__(self, *words, **options):
        return run_labsync(*words, "--home", self.path, **options)

    def file(self, content):
        path = self.folder / f"file{next(self._numbers)}"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    def ingest(self, *contents, exits=0):
        return self("ingest", *map(self.file, contents), exits=exits)

    def load(self, table):
        return self("import", self.file(table))

    def records(self, *search):
        return self("records", *search, "--json")

    def by_station(self):
        return {row["station"]: row for row in self.records()}


@pytest.fixture
def home(tmp_path):
    return Home(tmp_path)
