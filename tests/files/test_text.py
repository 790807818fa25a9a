import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_territory.files.table import read_table
from fem_territory.files.text import read_text
from fem_territory.runtime.errors import InputError

SCENARIO = '[packs]\nnames = ["Löwe", "Désiré"]\n'
TABLE = "name,x,y\nA,1.5,-2.25\nB,3,4000.5\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "file.txt"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_is_the_same_however_it_was_saved(saved, encoding, end):
    assert read_text(saved(SCENARIO.replace("\n", end).encode(encoding))) == SCENARIO


def test_text_pasted_from_a_page(saved):
    pasted = '```toml\na\xa0=\u202f"b\xa0c"\n```\n'
    assert read_text(saved(pasted)) == '\na = "b\xa0c"\n\n'


def test_an_unknown_code_page_matters_only_outside_comments(saved):
    assert read_text(saved("a = 1 # волк\n".encode("cp1251"))).startswith("a = 1 #")
    path = saved('a = 1\nb = "# Peña"\n'.encode("cp1252"))
    with pytest.raises(InputError, match=r"line 2.*code page"):
        read_text(path)
    assert "Peña" in read_text(path, "cp1252")


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"PK\x03\x04abc", None, "spreadsheet"),
        (b"\x89PNG\0\0\0\0IHDR", None, "not a text file"),
        (b"abc", "klingon", "not an encoding"),
        (b"\xe9", "utf-8", "not valid utf-8"),
    ],
)
def test_unreadable_files_name_the_cause(saved, content, encoding, message):
    with pytest.raises(InputError, match=message):
        read_text(saved(content), encoding)


@pytest.mark.parametrize(
    "content",
    [
        TABLE,
        TABLE.replace(",", "\t").encode("utf-16"),
        TABLE.replace(",", ";").replace(".", ","),
        f"```csv\n{TABLE}```",
        "sep=;\n" + TABLE.replace(",", ";"),
        TABLE.replace(",", " | "),
        TABLE.replace(",", "   "),
        TABLE.replace(",", ", ").replace("\n", ",\r\n"),
        "Dens, spring\nYear,2020\n,,\n" + TABLE.upper().replace("\n", "\n\n"),
        "Dens of 2020;;\n" + TABLE.replace(",", ";").replace(".", ","),
        '"","Name","X (km)","y_"\n"1","A","1,5","−2,25"\n"2","B","3","4.000,5"\n',
        'name,x,y,note\nA,1.5,-2.25,"two\nlines; 1 2 3 4"\nname,x,y,note\nB,3,"4,000.5"\n',
        "name,x,y,lieu\nA,1.5,-2.25,forêt\nB,3,4000.5,\n".encode("cp1252"),
    ],
)
def test_a_table_is_the_same_however_it_was_saved(saved, content):
    table = read_table(saved(content))
    assert table.text(table.column("id", "name")) == ["A", "B"]
    assert table.numbers("x").tolist() == [1.5, 3]
    assert table.numbers("y").tolist() == [-2.25, 4000.5]
    assert table.find("z") is None


@pytest.mark.parametrize(
    "content",
    ["1.5,2.5\n3.5,4.5", "1,5;2,5\n3,5;4,5", "1,5 2,5\n3,5 4,5", "Shore\n1.5\t2.5\n3.5\t4.5"],
)
def test_numbers_need_no_header(saved, content):
    table = read_table(saved(content))
    assert (table.header, table.width) == ((), 2)
    assert [table.numbers(k).tolist() for k in (0, 1)] == [[1.5, 3.5], [2.5, 4.5]]


@pytest.mark.parametrize("content", ['x\n"311,500.5"\n"311,900"', "x;y\n311.500,5;1\n311.900;1"])
def test_a_column_may_show_that_it_parts_thousands(saved, content):
    assert read_table(saved(content)).numbers("x").tolist() == [311_500.5, 311_900]


def test_missing_values_are_nan_only_on_request(saved):
    table = read_table(saved("id,x,y\nA,NA,NA\nB,,\nC,1,2\nD,3,4\n"))
    np.testing.assert_array_equal(table.numbers("x", missing=True), [np.nan, np.nan, 1, 3])
    with pytest.raises(InputError, match="line 2, column 'x': 'NA'"):
        table.numbers("x")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("x,y\n\n1.2.3,4\n1,2\n3,4\n", r"line 3, column 'x': '1.2.3' is not a finite number"),
        ("id,x\nA,#DIV/0!\nB,1\nC,2\n", "line 2, column 'x': '#DIV/0!'"),
        ("x,y\nabout 0.5,inf\n1,2\n3,4\n", "line 2, column 'x': 'about 0.5'"),
        ("1o,4\n1,2\n3,4\n", "add a row of column names"),
        ("x,y\n1,2\ninf,2\n", "not a finite number"),
        ("x\ty\n1,234\t2\n", "may be 1.234 or 1234"),
        ("x;y\n1.234;2,5\n", "may be 1.234 or 1234"),
        ("x,y\n1,2\n1,5,2,5\n", "line 3.*4 values for 2 columns"),
        ('x,y,id\n1,2,A\n1,2,"B\n3,4,C\n', "line 3.*does not end"),
        ("x,y,x\n1,2,3\n", "rename"),
        ("xx,y\n1,2\n", "did you mean 'xx'"),
        ("x,y\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_faults_name_their_cause(saved, content, message):
    with pytest.raises(InputError, match=message):
        read_table(saved(content)).numbers("x")


def test_doubtful_text_is_refused_when_asked_for(saved):
    path = saved("id,x\nволк,1\n".encode("cp1251"))
    assert read_table(path).numbers("x") == [1]
    with pytest.raises(InputError, match=r"line 2.*code page"):
        read_table(path).text("id")
    assert read_table(path, "cp1251").text("id") == ["волк"]


@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.binary(max_size=20) | st.text('xy12e.,;\t\n\r" -#', max_size=30).map(str.encode))
def test_any_file_gives_numbers_or_one_line(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_bytes(content)
    try:
        assert np.isfinite(read_table(path).numbers(0)).all()
    except InputError as error:
        assert "\n" not in str(error)
