from datetime import UTC, datetime, timedelta

from hypothesis import example, given
from hypothesis import strategies as st

from processing.sweep.timestamps import to_text


@given(st.floats(-3e9, 3e10))
@example(86_399.9996)
@example(-0.001)
def test_a_stored_time_is_iso_8601_to_the_nearest_millisecond(time):
    moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(milliseconds=round(time * 1000))
    assert to_text(time) == moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")
