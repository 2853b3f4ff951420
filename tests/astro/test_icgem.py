import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from lt_jax.astro.icgem import egm2008, read_gfc
from lt_jax.errors import InputError

FILE = """\
A made-up field by Müller.
radius and mass are given below
product_type gravity_field
earth_gravity_constant 0.4D+15
radius 6.4e6
max_degree 3
norm fully_normalized
end_of_head ====
gfc 0 0 1.0d0 0.0d0
gfc 2 0 -0.5D-03 0.0 1e-9 1e-9
gfc 3 0 .1e-5 0.0
gfc 3 1 0.25-100 0.0
gfc 2 2 2.5e-06 -1.5E-06
"""


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("gravity") / "model.gfc"

    def read(text, degree=3, order=None, encoding="utf-8"):
        path.write_bytes(text.encode(encoding))
        return read_gfc(path, degree, order)

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (FILE, "utf-8"),
        (FILE.upper(), "cp1252"),
        (FILE.replace("\n", " \r\n\r\n").replace(" ", "\t"), "utf-16"),
        (FILE.replace("earth_gravity", "gravity") + "# the end", "utf-8-sig"),
        (FILE + "gfc 2 2 2.5e-6 -1.5e-6\ngfct 4 0 1e-6 0 20050101", "utf-8"),
    ],
)
def test_file_is_read_however_it_is_written(read, text, encoding):
    model = read(text, encoding=encoding)
    assert model[:2] == (4e5, 6400.0)
    c, s = np.zeros((2, 4, 4))
    c[2, 0], c[3, 0], c[3, 1], c[2, 2], s[2, 2] = -5e-4, 1e-6, 0.25e-100, 2.5e-6, -1.5e-6
    assert_array_equal(model[2:], [c, s])


def test_unnormalised_coefficients_are_converted(read):
    model = read(FILE.replace("fully_", "un") + "gfc 120 120 1e-240 0", degree=120)
    assert model.c[2, 0] == pytest.approx(-5e-4 / math.sqrt(5))
    assert model.s[2, 2] == pytest.approx(-1.5e-6 / math.sqrt(5 / 12))
    expected = math.exp(math.lgamma(241) / 2 - 240 * math.log(10)) / math.sqrt(482)
    assert model.c[120, 120] == pytest.approx(expected)


@given(st.floats(-1, 1), st.sampled_from("eEdD"))
def test_numbers_survive_fortran_notation(read, value, letter):
    assert read(FILE + f"gfc 3 3 0 {f'{value:.17e}'.replace('e', letter)}").s[3, 3] == value


def test_cutting_is_the_same_as_reading_less():
    assert_array_equal(egm2008(20).cut(4, 1)[2:], egm2008(4, 1)[2:])
    assert np.count_nonzero(egm2008(4, 1).c) == 6


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("end_of_head", "", "not an ICGEM"),
        ("earth_gravity_constant", "gm", "no gravity_constant"),
        ("6.4e6", "6400 km", "line 5: radius must be one number, in metres"),
        ("6.4e6", "-1", "not positive"),
        ("gravity_field", "topography", "product_type is 'topography'"),
        ("fully_normalized", "schmidt", "line 7: norm"),
        ("2.5e-06", "2,5e-06", "line 13: .* decimal point"),
        ("2.5e-06", "nan", "not a finite number"),
        ("-1.5E-06", "", "line 13: expected"),
        ("-1.5E-06", "-1.5", "cut short"),
        ("gfc 3 1", "gfc 1 3", "order 3 is more than degree 1"),
        ("gfc 3 1", "gfc 3 0", "lines 11 and 12 differ"),
        ("gfc 3 1", "trnd 3 1", "time-variable"),
        ("gfc 3", "# gfc 3", "more than the file's 2"),
        ("gfc", "# gfc", "no coefficients"),
    ],
)
def test_bad_files_name_the_cause(read, old, new, cause):
    with pytest.raises(InputError, match=f"model.gfc: .*{cause}"):
        read(FILE.replace(old, new))


@pytest.mark.parametrize(
    ("degree", "order", "cause"),
    [(21, None, "gravity_file"), (10**9, 0, "0 to 120"), (2.5, 0, "whole"), (4, 5, "order 5")],
)
def test_degree_and_order_are_checked(degree, order, cause):
    with pytest.raises(InputError, match=cause):
        egm2008(degree, order)
