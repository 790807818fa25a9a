from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from fem_territory.files.dates import DateError, read_moments

MOMENTS = [
    datetime(1999, 12, 3, tzinfo=UTC) + k * timedelta(hours=11, minutes=30) for k in range(400)
]


def seconds(cells, order=None):
    dates, clocks = read_moments(cells, order)
    return dates + np.nan_to_num(clocks)


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d %H:%M:%S.000", "%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d %H:%M:%S UTC", "%Y/%m/%d %H:%M"),
        *(
            "%Y.%m.%d %H:%M:%S",
            "%Y%m%dT%H%M%S",
            "%Y%m%d%H%M",
            "%-m/%-d/%y %-H:%M",
            "%d/%m/%y %H:%M",
        ),
        *("%d.%m.%Y %H:%M", "%m/%d/%Y %-I:%M:%S %p", "%-d-%b-%y %H:%M", "%d%b%Y:%H:%M:%S"),
        "%A, %B %-d, %Y %-I:%M\u202f%p",
    ],
)
def test_spellings(form):
    found = seconds([moment.strftime(form) for moment in MOMENTS])
    assert found.tolist() == [moment.timestamp() for moment in MOMENTS]


def test_offsets_fractions_and_bare_dates():
    cells = ["2013-06-14T22:06:24.25-06:00", "2013-06-14 01:00:00+0530", "2013-06-14 01:00:00+02"]
    cells += ["2013-06-15", "2012-02-29 23:59:59.123456Z"]
    moments = map(datetime.fromisoformat, cells)
    expected = [one.replace(tzinfo=one.tzinfo or UTC).timestamp() for one in moments]
    np.testing.assert_allclose(seconds(cells), expected, rtol=0, atol=1e-6)


def test_what_is_no_date():
    cells = ["2013-02-29", "2013-13-01", "2013-01-01 25:00", "2013-01-01 13:00 PM", "5-Foo-08"]
    assert np.isnan(seconds([*cells, "", "NA", "2013", "a\nb", "31/31/2008"])).all()


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        (["7/5/08", "7/6/08"], "may be 2008-05-07 or 2008-07-05"),
        (["7/25/08", "7/26/08", "27/7/08"], "another order than '7/25/08'"),
        (["13-06-14", "13-06-15", "13-06-16"], "may begin with its year"),
        (["2008/11/07", "2008/12/07 10:00", "2008/01/08", "7/13/2008"], "swapped"),
    ],
)
def test_doubtful_orders_are_refused(cells, words):
    with pytest.raises(DateError, match=words):
        read_moments(cells)


def test_an_order_that_is_given():
    found = [seconds(["07/05/08"], order)[0] for order in ("dmy", "mdy", "ymd")]
    days = [(2008, 5, 7), (2008, 7, 5), (2007, 5, 8)]
    assert found == [datetime(*day, tzinfo=UTC).timestamp() for day in days]
