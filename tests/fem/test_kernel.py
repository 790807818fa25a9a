from pathlib import Path

import pytest
from support import python


@pytest.mark.parametrize("ranks", [1, 3])
def test_tuned_equations_equal_the_assembled_weak_form(ranks):
    script = Path(__file__).with_name("kernel_against_form.py")
    assert python(script, ranks=ranks).stdout == "4 agree\n"
