"""The splitting that the simulator uses."""

import subprocess
import sys
from math import prod

import pytest

from freelie import InputError, SeriesRing
from verify import symmetric_splitting


@pytest.mark.parametrize("parts", [2, 3, 6])
def test_the_order_is_that_of_the_whole_series(parts):
    ring = SeriesRing(" ".join("ABCDEF"[:parts]), 3)
    found = symmetric_splitting(parts, part_order=5)
    step = prod(((ring.gens[part] * x).exp() for part, x in found.factors), start=ring.one)
    error = step - sum(ring.gens, ring.zero).exp()
    assert found.order == min(map(len, error)) - 1 == 2


def test_the_parts_limit_the_order():
    assert [symmetric_splitting(4, q).order for q in range(4)] == [0, 1, 2, 2]
    assert symmetric_splitting(1, 3).order == 3
    with pytest.raises(InputError):
        symmetric_splitting(0)


def test_it_loads_no_library():
    script = (
        "import sys, verify; verify.symmetric_splitting(50);"
        "assert not {'numpy', 'sympy', 'flint'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
