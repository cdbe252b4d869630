import gzip
import io
from xml.etree.ElementTree import Element, SubElement, tostring

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sknetpop._core import notices
from sknetpop.io import DataWarning, read_checkins
from sknetpop.io._formats import _xes
from sknetpop.preprocessing import CheckinSequencer

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def read(data, **options):
    log = read_checkins(io.BytesIO(data.encode() if isinstance(data, str) else data), **options)
    return CheckinSequencer().fit_transform(log).to_dict()


def event(name, more=""):
    return f'<event><string key="concept:name" value="{name}"/>{more}</event>'


def trace(name, *events):
    return f'<trace>{"".join(events)}<string key="concept:name" value="{name}"/></trace>'


NAMES = st.text("ab<&\"' é漢", max_size=4).map(lambda text: f"x{text}y")


@settings(max_examples=40)
@given(
    st.dictionaries(NAMES, st.lists(NAMES, min_size=1, max_size=5), min_size=1, max_size=4),
    st.sampled_from(["utf-8", "utf-16", "iso-8859-1"]),
    st.booleans(),
    st.booleans(),
)
def test_whatever_an_xml_writer_writes_is_read_back(cases, encoding, has_times, is_packed):
    log = Element("log", xmlns="http://www.xes-standard.org/")
    SubElement(SubElement(log, "global", scope="event"), "string", key="concept:name", value="?")
    for case, activities in cases.items():
        SubElement(node := SubElement(log, "trace"), "string", key="concept:name", value=case)
        for k, activity in enumerate(activities):
            name = SubElement(
                step := SubElement(node, "event"), "string", key="concept:name", value=activity
            )
            SubElement(name, "string", key="concept:name", value="a nested attribute")
            if has_times:
                SubElement(step, "date", key="time:timestamp", value=f"2024-01-1{k // 2}T09:00:00Z")
    data = tostring(log, encoding, xml_declaration=True)
    found = read(
        gzip.compress(data) if is_packed else data, merge_labels=False, drop_duplicates=False
    )
    assert found == {case: [tuple(activities)] for case, activities in cases.items()}


def test_lifecycles_other_attributes_and_blocks(monkeypatch):
    monkeypatch.setattr(_xes, "_EVENTS_AT_ONCE", 2)
    steps = [
        ("a", "start"),
        ("b", "start"),
        ("a", "complete"),
        ("b", "complete"),
        ("c", "complete"),
    ]
    more = '<string key="lifecycle:transition" value="{}"/><string key="org:resource" value="r"/>'
    text = f"<log>{trace('c1', *(event(x, more.format(kind)) for x, kind in steps))}</log>"
    assert read(text) == {"c1": [("a", "b", "c")]}
    assert read(text, vertex=["concept:name", "org:resource"])["c1"][0][0] == "a / r"


def test_traces_never_merge_or_vanish_in_silence():
    text = f"<log>{trace('c', event('a'))}{trace('c', event('b'))}"
    text += f"<trace>{event('c')}</trace><trace/></log>"
    with pytest.warns(
        DataWarning, match="several traces named 'c'|1 trace with no events"
    ) as caught:
        assert read(text) == {"c #1": [("a",)], "c #2": [("b",)], "#3": [("c",)]}
    assert len(caught) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f'<!DOCTYPE log [<!ENTITY a "aa">]><log>{trace(1, event("&a;"))}</log>', "entity 'a'"),
        ('<!DOCTYPE log [<!ENTITY a SYSTEM "notes.txt">]><log>&a;</log>', "entity 'a'"),
        (f"<log>{trace(1, event('a'))}", "damaged or cut short"),
        ("<?xml version='1.0'?><html/>", "root 'html'"),
        ("<log><events><event/></events></log>", "no events within a trace"),
        ("<log>" + "<a>" * 200, "nested over"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files(text, message):
    with pytest.raises(ValueError, match=message):
        read(text)


def test_limits(monkeypatch):
    monkeypatch.setattr(notices, "MAX_ROWS", 2)
    monkeypatch.setattr(_xes, "_MAX_TAG_BYTES", 1000)
    with pytest.raises(ValueError, match="limit of 2"):
        read(f"<log>{trace(1, *map(event, 'abc'))}</log>")
    with pytest.raises(ValueError, match="a tag of over"):
        read(f"<log>{trace(1, event('a' * 600_000))}</log>")
