"""The units in headings that are times."""

import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from sbml_pathint import DataError, read_counts

pytestmark = pytest.mark.filterwarnings("ignore::sbml_pathint.PathIntWarning")


def read(headings, **options):
    return read_counts(pd.DataFrame([range(len(headings))], columns=headings), **options)


@pytest.mark.parametrize(
    ("headings", "times", "said"),
    [
        ("t=30 (min)|t=1 (h)", [30, 60], "in minutes"),
        ("Time 30 [min]|Time 1,5 [h] ctrl", [30, 90], "in minutes"),
        ("t.30..min.|X1.h", [30, 60], "in minutes"),
        ("3 days|1 week|2wk_rep2", [3, 7, 14], "in days"),
        ("500 ms|2s|2s.1", [500, 2000, 2000], "in milliseconds"),
        ("t=30 （min）|1 h", [30, 60], "in minutes"),
        ("6hpi|2dpi", [6, 48], "in hours"),
        ("0 untreated|5|10min", [0, 5, 10], "in minutes, also for '5' without a unit"),
        ("30_ctrl|60_dex", [30, 60], "took 'ctrl', 'dex' in the headings for labels"),
        ("5_a|5_d|9_h|9_w", [5, 5, 9, 9], "for labels"),
        ("5_d|1_w", [5, 7], "in days"),
        ("5 rep1|9 (rep 2)|9_D01", [5, 9, 9], "'D01'"),
    ],
)
def test_times_are_converted_to_the_smallest_unit(headings, times, said):
    counts = read(headings.split("|"), time="headings")
    assert counts[0].times.tolist() == times and said in counts.summary


@pytest.mark.parametrize(
    "heading",
    ["1 fortnight", "t=1 (gen)", "2 months", "2_months", "1y", "10 mM", "5 µs", "30_rep1_min", "30 rep1 (min)", "30'"],
)
def test_an_unknown_unit_is_refused(heading):
    for other in ("0", "5min", heading):
        with pytest.raises(DataError, match="where a unit of time is expected"):
            read([other, heading], time="headings")


@pytest.mark.parametrize("heading", ["1h30", "1h 30min", "1h_30_min", "1 h and 30 min", "1,000 s", "0-5 min", "1:30"])
def test_a_heading_with_two_readings_is_refused(heading):
    with pytest.raises(DataError, match=r"is not a time|unit of time is expected"):
        read(["0", heading], time="headings")


def test_a_label_needs_a_unit_before_it_where_others_have_units():
    with pytest.raises(DataError, match="as in 30min_ctrl"):
        read(["1h", "30_ctrl"], time="headings")
    assert read(["1h", "30min_ctrl"])[0].times.tolist() == [60, 30]


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 999),
            st.sampled_from(["s", "sec", "min", "minutes", "h", "hours", "days", "W"]),
            st.sampled_from(["{}{}", "{} {}", "t={} ({})", "Time_{}_{}", "{} [{}]", "T{}{}_rep1"]),
        ),
        min_size=1,
        max_size=4,
    )
)
def test_times_agree_with_pandas(parts):
    headings = ["1 s", *(form.format(number, unit) for number, unit, form in parts)]
    seconds = [pd.Timedelta(number, unit).total_seconds() for number, unit, _ in parts]
    assert read(headings)[0].times.tolist() == [1, *seconds]
