import pytest

from fem_territory.files.table import read_table
from fem_territory.files.where import rows_where
from fem_territory.runtime.errors import InputError

TEXT = """x;y;sex;tag.id (ID);gps-hdop;visible;day;t_
0;0;Female;9;1,5;true;7/5/08;2013-06-14T22:06:24Z
1;0;Male;105;10;false;7/25/08;2013-06-15T01:00:00Z
2;0;Female;F53;NA;TRUE;12/1/08;2013-06-15T13:00:00Z
3;0;;007;2,25;true;1/2/09;2013-06-16T00:00:00Z
"""


@pytest.fixture
def table(tmp_path):
    (tmp_path / "a.csv").write_text(TEXT)
    return read_table(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("condition", "rows"),
    [
        ("sex = 'Female'", "02"),
        ("SEX <> 'male'", "02"),
        ("sex IS NULL", "3"),
        ("sex = ''", "3"),
        ("sex LIKE 'F%' AND NOT x = 0", "2"),
        ('"gps-hdop" > 2', "13"),
        ("gps-hdop < 2.5", "03"),
        ("gps_hdop BETWEEN 2 AND 1e1", "13"),
        ("\"tag.id (ID)\" IN (105, 'F53', '007')", "123"),
        ("tag.id (ID) = '9' or abs(x - 3) < 0.5", "03"),
        ("visible != true", "1"),
        ("visible = 'true'", "023"),
        ("t_ >= '2013-06-15 12:00'", "23"),
        ("day LIKE '7/%'", "01"),
    ],
)
def test_conditions(table, condition, rows):
    assert "".join(rows_where(table, condition, "k").text("x")) == rows


@pytest.mark.parametrize(
    ("condition", "words"),
    [
        ("\"sx\" != 'Male'", "no column 'sx'; did you mean 'sex'"),
        ('sex = "Female"', "put text in single quotes, as 'Female'"),
        ("'sex' != 'Male'", "put a column in double quotes"),
        ("sex = 'F'", "matches no row; for sex, choose from 'Female', 'Male'"),
        ("x = 1 OR 2", "on its own"),
        ("sex == 'Male' & x == 1", "AND or OR"),
        ("day > '2008-08-01'", "give start and end"),
        ("x < '2008-08-01'", "give start and end"),
        ("t_ > 2013", "give start and end"),
        ("sex = 'Male", "is not a condition"),
        ("", "is not a condition"),
    ],
)
def test_slips_are_refused(table, condition, words):
    with pytest.raises(InputError, match=f"^k: .*{words}"):
        rows_where(table, condition, "k")
