import pandas as pd
import pytest

from lumiprep.events import prepare_events
from lumiprep.settings.events import EventSettings


def prepare(onsets, names="a", **settings):
    events = pd.DataFrame({"onset": onsets, "duration": 10.0, "trial_type": names})
    return prepare_events(events, EventSettings(**settings), duration_s=100, rate_hz=10)


@pytest.mark.parametrize(
    ("onsets", "cause"),
    [([10, 300, 900], "frame numbers"), ([5000, 90000], "milliseconds"), ([10.5, 120.5], "stopped early")],
)
def test_events_past_the_end_are_reported_with_the_likely_cause(onsets, cause):
    events, (note,) = prepare(onsets)
    assert cause in note
    assert (events.onset < 100).all()


def test_frames_become_seconds():
    events, notes = prepare([10, 300, 900], time_unit="samples")
    assert (events.onset.tolist(), events.duration.tolist(), notes) == ([1, 30, 90], [1, 1, 1], [])


def test_near_duplicate_names_get_a_warning_until_they_are_merged():
    names = ["VAS3", "vas 3", "VAS7"]
    assert "events.rename" in prepare([1, 2, 3], names)[1][0]
    events, notes = prepare([1, 2, 3], names, rename={"vas 3": "VAS3"}, ignore=["VAS7"])
    assert (events.trial_type.tolist(), notes) == (["VAS3", "VAS3"], [])
