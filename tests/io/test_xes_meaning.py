"""An XES log means what its standard says, whatever its attributes are called."""

import io

import pytest

from sknetpop.io import DataWarning, read_checkins

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def event(name, clock=None, **others):
    keys = {"kind": "lifecycle:transition", "instance": "concept:instance"}
    values = {keys.get(key, key): value for key, value in others.items()}
    if name:
        values["concept:name"] = name
    if clock:
        values["time:timestamp"] = f"2024-03-01T{clock}:00.000+01:00"
    tags = (f'<string key="{key}" value="{value}"/>' for key, value in values.items())
    return f"<event>{''.join(tags)}</event>"


def read(*events, preamble="", **options):
    trace = f'<trace><string key="concept:name" value="c"/>{"".join(events)}</trace>'
    return read_checkins(io.StringIO(f"<log>{preamble}{trace}</log>"), **options)


def clocks(column):
    return column.dt.strftime("%H:%M").tolist()


@pytest.mark.parametrize("key", ["date", "time", "start", "arrival"])
def test_the_time_is_the_timestamp(key):
    log = read(
        event("a", "09:00", **{key: "2024-06-01"}), event("b", "10:00", **{key: "2024-05-01"})
    )
    assert log["vertex"].tolist() == ["a", "b"]
    assert clocks(log["time"]) == ["09:00", "10:00"]


@pytest.mark.parametrize("clock", [None, "09:00"])
@pytest.mark.parametrize("key", ["position", "step", "year"])
def test_no_attribute_overrides_the_order_of_the_file(key, clock):
    log = read(*(event(x, clock, **{key: k}) for x, k in [("b", 3), ("c", 1), ("a", 2)]))
    assert log["vertex"].tolist() == ["b", "c", "a"]


def test_arguments_outrank_the_standard():
    log = read(
        event("a", "09:00", due="2024-06-01"),
        event("b", "10:00", due="2024-05-01"),
        time="due",
        end_time=False,
    )
    assert log["vertex"].tolist() == ["b", "a"]


def test_times_that_run_backwards_are_reported():
    events = event("a", "10:00"), event("b", "09:00")
    with pytest.warns(DataWarning, match="1 event with an earlier time.*at event 2.*time=False"):
        assert read(*events)["vertex"].tolist() == ["b", "a"]
    assert read(*events, time=False)["vertex"].tolist() == ["a", "b"]


def test_instances_pair_starts_with_completes():
    log = read(
        event("a", "09:00", kind="start", instance=1),
        event("a", "09:10", kind="start", instance=2),
        event("a", "09:20", kind="complete", instance=2),
        event("a", "12:00", kind="complete", instance=1),
    )
    assert clocks(log["end_time"]) == ["12:00", "09:20"]


def test_an_aborted_start_does_not_take_a_later_complete():
    with pytest.warns(DataWarning, match="1 start as aborted"):
        log = read(
            event("scan", "08:00", kind="start"),
            event("scan", "08:10", kind="ate_abort"),
            event("review", "09:00", kind="complete"),
            event("scan", "10:00", kind="complete"),
        )
    assert log["vertex"].tolist() == ["scan", "review", "scan"]
    assert clocks(log["end_time"]) == ["08:10", "09:00", "10:00"]


def test_classifiers():
    preamble = '<classifier name="Job" keys="craft tool"/>'
    log = read(event(None, "09:00", craft="cut", tool="saw"), preamble=preamble)
    assert log["vertex"].tolist() == ["cut / saw"]
    named = event("a", "09:00", craft="cut", tool="saw")
    assert read(named, preamble=preamble)["vertex"].tolist() == ["a"]
    assert read(named, preamble=preamble, vertex="Job")["vertex"].tolist() == ["cut / saw"]
