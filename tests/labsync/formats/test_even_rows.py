import numpy as np
import pytest

from labsync.formats.text.even_rows import read_even_rows

ROWS = "    1.2500   -0.0000-9999.9999\n    -.5000     .000199999.9999\n"


@pytest.mark.parametrize(("width", "decimals"), [(10, 4), (8, 2), (14, 7)])
def test_each_field_reads_as_float_reads_it(width, decimals):
    values = np.random.default_rng(0).standard_normal((500, 3)) * np.logspace(-4, 2.5, 500)[:, None]
    fields = [[f"{value:{width}.{decimals}f}" for value in row] for row in values]
    table = read_even_rows("\n".join(map("".join, fields)) + "\n\n", width, 3)
    assert table.tobytes() == np.array([[*map(float, row)] for row in fields]).tobytes()


def test_fields_may_touch_and_lack_their_zero():
    assert read_even_rows(ROWS, 10, 3).tolist() == [[1.25, 0, -9999.9999], [-0.5, 1e-4, 99999.9999]]


@pytest.mark.parametrize(
    "damage",
    ["1 1.2500", " 1-.2500", "--1.2500", "  1.25 0", "  12.500", "  1.25E0", "  ñ.2500", "1.2500"],
)
def test_anything_else_is_left_to_the_careful_reader(damage):
    assert read_even_rows(ROWS.replace("  1.2500", damage), 10, 3) is None
