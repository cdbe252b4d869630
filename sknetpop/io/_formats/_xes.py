"""Stream an event log in XES (IEEE 1849) into a table, with pm4py's names for the columns."""

import codecs
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from sknetpop._core.messages import argument, setting
from sknetpop._core.notices import check_row_count, counted, listing, warn
from sknetpop.io._formats._schema import HEAD_ROWS, FileFormat, Schema
from sknetpop.io._formats._source import BLOCK_SIZE, Source, ocel_error
from sknetpop.io._formats._text import encoding_error, stated_encoding
from sknetpop.io._times._spellings import TIME_BYTES, narrow_bytes

_CASE = "case:concept:name"
_ACTIVITY = "concept:name"
_INSTANCE = "concept:instance"
_TIME = "time:timestamp"
_LIFECYCLE = "lifecycle:transition"
#: A column that numbers the events, unless the log has an attribute of this name.
_ORDER = "position"
# The attributes that can be chosen are those of the standard and of this many events.
_EVENTS_FOR_NAMES = 5000
# The parser holds a whole tag in memory, and a name for each element that is open.
_MAX_TAG_BYTES = 1 << 24
_MAX_DEPTH = 100
_MAX_ATTRIBUTES = 10_000
_EVENTS_AT_ONCE = 1 << 15
# How deep each element lies.
_LOG, _IN_LOG, _IN_TRACE, _IN_EVENT = 1, 2, 3, 4
_OCEL_TAGS = ("object-types", "event-types", "objects")
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([^"']+)""")
# A global attribute must have a value, so tools write these where they have no default.
_PLACEHOLDERS = ("", "__invalid__", "unknown", "string")

_Attributes = dict[str, str]


def read_xes(
    source: Source, schema: Schema, encoding: str | None, n_rows: int | None
) -> pd.DataFrame:
    """Return the selected attributes as text, indexed by the event's number from 1."""
    encoding = stated_encoding(source, encoding) or _declared_encoding(source)
    survey = _Survey(source, encoding)
    survey.run(_EVENTS_FOR_NAMES)
    if not survey.n_events:
        raise ValueError(f"{source.name} has no events within a trace, so it is not an XES log.")
    if n_rows is None:
        _count_events(source)
    classifiers = survey.classifiers()
    names = list(dict.fromkeys([_CASE, *survey.keys, _LIFECYCLE, _ORDER, *classifiers]))
    schema.declare(_roles(survey))
    chosen = [names[k] for k in schema.select(names, survey.rows(names))]

    keys = list(dict.fromkeys(key for name in chosen for key in classifiers.get(name, [name])))
    parts = {key for name in chosen for key in classifiers.get(name, [])}
    times = [x for x in chosen if x not in parts and schema.text_dtype(x) == TIME_BYTES]
    collector = _Collector(survey, keys, times)
    collector.run(n_rows)
    columns = collector.columns()
    for name in classifiers.keys() & chosen:
        labels = zip(*(columns[key] for key in classifiers[name]), strict=True)
        columns[name] = np.array(list(map(_class_of, labels)), dtype=object)
    index = pd.RangeIndex(1, collector.n_events + 1)
    table = pd.DataFrame({k: pd.Series(columns[k], index, columns[k].dtype) for k in chosen})
    table.attrs["file"] = FileFormat("XES", encoding=encoding)
    return table


def _roles(survey: "_Survey") -> dict[str, Any]:
    """Say what the standard makes of each attribute. None of them orders the events."""
    roles: dict[str, Any] = {"user": _CASE, "step": False, "lifecycle": _LIFECYCLE}
    roles["time"] = _TIME if _TIME in survey.keys else False
    if _INSTANCE in survey.keys:
        roles["instance"] = _INSTANCE
    if _ACTIVITY in survey.keys:
        roles["vertex"] = _ACTIVITY
        return roles
    for keys in survey.classifier_keys().values():
        # The transitions of one activity must share a label, so that they can be joined.
        if labels := [key for key in keys if key != _LIFECYCLE]:
            roles["vertex"] = labels[0] if len(labels) == 1 else labels
            break
    return roles


def _class_of(labels: tuple[str, ...]) -> str:
    return " / ".join(labels) if any(labels) else ""


def _declared_encoding(source: Source) -> str:
    found = _DECLARATION.match(source.head(1024))
    if not found:
        return "utf-8"
    declared = found[1].decode("latin-1")
    try:
        # A declaration that reads as ASCII is not in UTF-16, whatever it says.
        is_possible = "<".encode(declared) == b"<"
    except LookupError:
        raise ValueError(
            f"{source.name} declares the unknown encoding {declared!r}. Pass Python's name for "
            "it as " + argument("encoding") + "."
        ) from None
    return codecs.lookup(declared).name if is_possible else "utf-8"


def _count_events(source: Source) -> None:
    """Refuse too large a log at the speed of a search, and not at that of the parser."""
    source.stream.seek(0)
    count = 0
    while block := source.stream.read(BLOCK_SIZE):
        count += block.count(b"<event")
        check_row_count(count, source.name)


@dataclass
class _Preamble:
    """What a log declares before its traces."""

    #: The default of each global attribute.
    defaults: _Attributes = field(default_factory=dict)
    #: The keys of each classifier of events, as they are written.
    classifiers: _Attributes = field(default_factory=dict)


class _XesParser:
    """Walks the XML, and hands each event and each trace to a subclass."""

    def __init__(self, source: Source, encoding: str) -> None:
        self.source = source
        self.encoding = encoding
        self.preamble = _Preamble()
        self.n_events = 0
        self._n_outside = 0
        #: The number of events in each finished trace, and their sum.
        self._sizes: list[int] = []
        self._n_finished = 0
        self._depth = 0
        self._trace: _Attributes | None = None
        self._event: _Attributes | None = None
        #: What stands before the keys of the open ``global`` element, if there is one.
        self._global_prefix: str | None = None

    def _take_event(self, event: _Attributes) -> None:
        raise NotImplementedError

    def _take_trace(self, trace: _Attributes, n_events: int) -> None:
        raise NotImplementedError

    def run(self, enough: int | None) -> None:
        """Parse the whole log, or at least ``enough`` events."""
        name = self.source.name
        parser = expat.ParserCreate("utf-8")
        parser.StartElementHandler = self._open
        parser.EndElementHandler = self._close
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity
        n_bytes = 0
        try:
            for block in self._utf8_blocks():
                parser.Parse(block, False)
                n_bytes += len(block)
                if n_bytes - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                    raise ValueError(f"{name} has a tag of over {_MAX_TAG_BYTES:,} bytes.")
                check_row_count(max(self.n_events, len(self._sizes)), name)
                if enough is not None and self._has_read(enough):
                    if self._trace is not None and self.n_events > self._n_finished:
                        self._end_trace(self._trace)
                    return
            parser.Parse(b"", True)
        except UnicodeError as error:
            raise encoding_error(name, self.encoding, error) from None
        except expat.ExpatError as error:
            raise ValueError(
                f"{name} is damaged or cut short, or is not XML ({error}). Export it again."
            ) from None

    def _has_read(self, n_events: int) -> bool:
        """The name of a trace may follow its events, which are of no use without it."""
        is_named = self._trace is not None and _CASE in self._trace
        return (self.n_events if is_named else self._n_finished) >= max(n_events, 1)

    def _utf8_blocks(self) -> Iterator[bytes]:
        """Python decodes the text, since expat knows few encodings."""
        decoder = codecs.getincrementaldecoder(self.encoding)()
        self.source.stream.seek(0)
        while block := self.source.stream.read(BLOCK_SIZE):
            yield decoder.decode(block).encode()
        yield decoder.decode(b"", True).encode()

    def _refuse_entity(self, name: str, *details: Any) -> None:
        raise ValueError(
            f"{self.source.name} has the XML entity {name!r}. XES needs none, and they can "
            "exhaust the memory or read other files, so they are refused. Export the log again."
        )

    def _open(self, tag: str, attributes: _Attributes) -> None:
        depth = self._depth = self._depth + 1
        if depth == _IN_EVENT:
            if self._event is not None:
                self._event[attributes.get("key", "")] = attributes.get("value", "")
            return
        tag = tag.rpartition(":")[2]
        if depth == _IN_TRACE:
            if self._trace is None:
                self._note_default(tag, attributes)
            elif tag == "event":
                self._event = {}
            else:
                self._trace[f"case:{attributes.get('key')}"] = attributes.get("value", "")
        elif depth == _IN_LOG:
            self._open_in_log(tag, attributes)
        elif depth == _LOG and tag != "log":
            raise ValueError(f"{self.source.name} is XML with the root {tag!r}, and not XES.")
        elif depth > _MAX_DEPTH:
            raise ValueError(f"{self.source.name} is nested over {_MAX_DEPTH} levels deep.")

    def _open_in_log(self, tag: str, attributes: _Attributes) -> None:
        self._global_prefix = None
        scope = attributes.get("scope", "event")
        if tag == "trace":
            self._trace = {}
        elif tag == "event":
            self._n_outside += 1
        elif tag in _OCEL_TAGS or (tag == "global" and scope == "object"):
            raise ocel_error(self.source.name, "XML")
        elif tag == "global":
            self._global_prefix = {"event": "", "trace": "case:"}.get(scope)
        elif tag == "classifier" and scope == "event":
            self.preamble.classifiers[attributes.get("name", "")] = attributes.get("keys", "")
            self._check_count(self.preamble.classifiers)

    def _note_default(self, tag: str, attributes: _Attributes) -> None:
        if self._global_prefix is None:
            return
        key = self._global_prefix + attributes.get("key", "")
        value = attributes.get("value", "")
        # Disco writes the key as the value. A default time would put an event in 1970.
        is_placeholder = value.lower() in (*_PLACEHOLDERS, key.rpartition(":")[2].lower())
        if not is_placeholder and tag != "date" and key not in (_CASE, _TIME, _INSTANCE):
            self.preamble.defaults[key] = value
            self._check_count(self.preamble.defaults)

    def _check_count(self, names: dict[str, Any]) -> None:
        if len(names) > _MAX_ATTRIBUTES:
            raise ValueError(f"{self.source.name} has over {_MAX_ATTRIBUTES:,} attributes.")

    def _close(self, tag: str) -> None:
        depth = self._depth
        self._depth = depth - 1
        if depth > _IN_TRACE:
            return
        if depth == _IN_TRACE and self._event is not None:
            self.n_events += 1
            self._take_event(self._event)
            self._event = None
        elif depth == _IN_LOG and self._trace is not None:
            self._end_trace(self._trace)

    def _end_trace(self, trace: _Attributes) -> None:
        self._sizes.append(self.n_events - self._n_finished)
        self._take_trace(trace, self._sizes[-1])
        self._n_finished = self.n_events
        self._trace = None


class _Survey(_XesParser):
    """Learns from the head of a log which attributes there are."""

    def __init__(self, source: Source, encoding: str) -> None:
        super().__init__(source, encoding)
        self.keys: dict[str, None] = {}
        self.trace_keys = {_CASE}
        self._first_events: list[_Attributes] = []

    def _take_event(self, event: _Attributes) -> None:
        self._learn(event)
        if self.n_events <= HEAD_ROWS:
            self._first_events.append(event)

    def _take_trace(self, trace: _Attributes, n_events: int) -> None:
        self._learn(trace)
        self._learn(self.preamble.defaults)
        self.trace_keys.update(trace, (x for x in self.preamble.defaults if x.startswith("case:")))
        for event in self._first_events[self._n_finished :]:
            event.update(trace)
            event[_CASE] = trace.get(_CASE) or f"#{len(self._sizes)}"

    def _learn(self, attributes: _Attributes) -> None:
        self.keys.update(dict.fromkeys(attributes))
        self._check_count(self.keys)

    def classifier_keys(self) -> dict[str, list[str]]:
        """Return the keys of each classifier whose attributes the log has."""
        found = {}
        for name, text in self.preamble.classifiers.items():
            # A key that holds a space should be in single quotes, but not all tools write them.
            quoted = [x.strip("'") for x in re.findall(r"'[^']*'|\S+", text)]
            keys = [text] if text in self.keys else quoted
            if keys and all(key in self.keys or key == _LIFECYCLE for key in keys):
                found[name] = keys
        return found

    def classifiers(self) -> dict[str, list[str]]:
        """Return the classifiers that can be columns, since no other column has their name."""
        taken = {"", _CASE, _LIFECYCLE, _ORDER, *self.keys}
        return {name: keys for name, keys in self.classifier_keys().items() if name not in taken}

    def rows(self, names: list[str]) -> list[list[str]]:
        classifiers = self.classifiers()
        rows = []
        for event in self._first_events:
            cells = self.preamble.defaults | event
            for name, keys in classifiers.items():
                cells[name] = _class_of(tuple(cells.get(key, "") for key in keys))
            rows.append([cells.get(name, "") for name in names])
        return rows


class _Collector(_XesParser):
    """Keeps the attributes in ``keys``. Those in ``times`` are held as bytes."""

    def __init__(self, survey: _Survey, keys: list[str], times: list[str]) -> None:
        super().__init__(survey.source, survey.encoding)
        self._times = times
        self._numbers_events = _ORDER in keys and _ORDER not in survey.keys
        self._of_traces: dict[str, list[str]] = {x: [] for x in keys if x in survey.trace_keys}
        self._of_events: dict[str, list[str]] = {x: [] for x in keys if x not in self._of_traces}
        self._parts: dict[str, list[Any]] = {key: [] for key in self._of_events}
        self._texts: dict[str, str] = {}

    def _take_event(self, event: _Attributes) -> None:
        for key, values in self._of_events.items():
            values.append(event.get(key, ""))
        if self.n_events % _EVENTS_AT_ONCE == 0:
            self._pack()

    def _take_trace(self, trace: _Attributes, n_events: int) -> None:
        if n_events:
            for key, values in self._of_traces.items():
                values.append(trace.get(key, ""))

    def _pack(self) -> None:
        """Hold times as bytes, and each other text once, so that memory follows the events."""
        for key, values in self._of_events.items():
            if key in self._times:
                part = narrow_bytes(np.array([x.encode() for x in values], TIME_BYTES))
            else:
                part = np.array(list(map(self._texts.setdefault, values, values)), object)
            self._parts[key].append(part)
            values.clear()

    def columns(self) -> dict[str, Any]:
        self._pack()
        name = self.source.name
        sizes = np.array(self._sizes)
        if n_empty := int(np.sum(sizes == 0)):
            warn(f"{name} has {counted(n_empty, 'trace')} with no events, left out.")
        if self._n_outside:
            warn(f"{name} has {counted(self._n_outside, 'event')} outside any trace, left out.")
        columns = {key: np.concatenate(parts) for key, parts in self._parts.items()}
        if self._numbers_events:
            columns[_ORDER] = np.arange(self.n_events)
        for key, values in self._of_traces.items():
            values = _distinct(values, name) if key == _CASE else values
            columns[key] = np.repeat(np.array(values, dtype=object), sizes[sizes > 0])
        for key, default in self.preamble.defaults.items():
            if key in columns:
                columns[key] = _with_default(columns[key], key, default, name)
        if _TIME in self._times:
            _warn_if_backwards(columns[_TIME], sizes, name)
        return columns


def _with_default(column: Any, key: str, default: str, name: str) -> Any:
    is_text = column.dtype == object
    is_empty = column == ("" if is_text else b"")
    if not is_empty.any():
        return column
    # Logs commonly leave out the transition of their completes.
    if key != _LIFECYCLE:
        warn(
            f"{name} has {counted(int(is_empty.sum()), 'event')} with no {key!r}. Each takes the "
            f"log's global value, {default!r}."
        )
    if is_text:
        return np.where(is_empty, default, column)
    return narrow_bytes(np.where(is_empty, default.encode(), column))


def _warn_if_backwards(times: Any, sizes: Any, name: str) -> None:
    """A log is sorted by time, so say where that departs from the order of the file."""
    traces = np.repeat(np.arange(len(sizes)), sizes)
    # Comparing the texts leaves few times to parse, such as those where the clocks go back.
    suspects = np.flatnonzero((times[1:] < times[:-1]) & (traces[1:] == traces[:-1]))
    if not len(suspects):
        return
    before, after = (
        pd.to_datetime(
            [x.decode(errors="replace") for x in times[rows]],
            format="ISO8601",
            utc=True,
            errors="coerce",
        )
        for rows in (suspects, suspects + 1)
    )
    if len(backwards := suspects[after < before]):
        warn(
            f"{name} has {counted(len(backwards), 'event')} with an earlier time than the one "
            f"before it in its trace, first at event {backwards[0] + 2}. The times decide the "
            "order. Pass " + setting(time=False) + " to keep the order of the file."
        )


def _distinct(cases: list[str], name: str) -> list[str]:
    """Each trace is a case of its own, even if it has no name or shares one."""
    counts = Counter(case.strip() for case in cases)
    if shared := [case for case, count in counts.items() if count > 1 and case]:
        warn(f"{name} has several traces named {listing(shared, 3)}. Each gains its number.")
    return [
        case if case.strip() and counts[case.strip()] == 1 else f"{case} #{k}".strip()
        for k, case in enumerate(cases, 1)
    ]
