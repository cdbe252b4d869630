"""Stream an event log in XES (IEEE 1849) into a table, with pm4py's names for the columns."""

import codecs
from collections import Counter
from collections.abc import Hashable
from typing import Any
from xml.parsers import expat

import numpy as np
import pandas as pd

from sknetpop._core.notices import check_row_count, counted, listing, warn
from sknetpop.io._formats._schema import HEAD_ROWS, Schema
from sknetpop.io._formats._source import BLOCK_SIZE, Source
from sknetpop.io._times._spellings import TIME_BYTES, narrow_bytes

_CASE, _ORDER = "case:concept:name", "position"
# The attributes that can be chosen are those of the standard and of this many events.
_EVENTS_FOR_NAMES = 5000
# The parser holds a whole tag in memory, and a name for each element that is open.
_MAX_TAG_BYTES, _MAX_DEPTH, _MAX_ATTRIBUTES = 1 << 24, 100, 10_000
_EVENTS_AT_ONCE = 1 << 15


def read_xes(source: Source, schema: Schema) -> pd.DataFrame:
    """Return the selected attributes as text, indexed by the event's number from 1."""
    _count_events(source)
    head = _Parser(source, None, [])
    head.run(_EVENTS_FOR_NAMES)
    if not head.n_events:
        raise ValueError(f"{source.name} has no events within a trace, so it is not an XES log.")
    names: list[Hashable] = list(dict.fromkeys([_CASE, *head.keys, "lifecycle:transition", _ORDER]))
    rows = [[({_CASE: "case"} | x).get(str(k), "") for k in names] for x in head.first_events]
    chosen = [str(names[k]) for k in schema.select(names, rows)]
    parser = _Parser(source, chosen, [x for x in chosen if schema.text_dtype(x) == TIME_BYTES])
    parser.run()
    return parser.table()


def _count_events(source: Source) -> None:
    """Refuse too large a log at the speed of a search, and not at that of the parser."""
    source.stream.seek(0)
    count = 0
    while block := source.stream.read(BLOCK_SIZE):
        count += block.count(b"<event")
        check_row_count(count, source.name)


class _Parser:
    """Keeps the attributes in ``chosen``. If that is None, it only learns what there is."""

    def __init__(self, source: Source, chosen: list[str] | None, times: list[str]) -> None:
        self._source, self._is_survey = source, chosen is None
        self._chosen, self._times = chosen or [], times
        self._of_events: dict[str, list[str]] = {
            name: [] for name in self._chosen if not name.startswith("case:")
        }
        self._parts: dict[str, list[Any]] = {name: [] for name in self._of_events}
        self._of_traces: dict[str, list[Any]] = {
            name: [] for name in self._chosen if name.startswith("case:")
        }
        self._sizes: list[int] = []
        self._texts: dict[str, str] = {}
        self._trace: dict[str, str] | None = None
        self._event: dict[str, str] | None = None
        self._depth = self._n_before = self._n_outside = self.n_events = 0
        self.keys: dict[str, None] = {}
        self.first_events: list[dict[str, str]] = []

    def run(self, enough: float = np.inf) -> None:
        # An editor that saves the file as UTF-16 leaves its declaration as it was.
        is_wide = self._source.head(2) in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
        parser = expat.ParserCreate(self._source.encoding or ("utf-16" if is_wide else None))
        name = self._source.name
        parser.StartElementHandler, parser.EndElementHandler = self._open, self._close
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_entity
        self._source.stream.seek(0)
        n_bytes = 0
        try:
            while self.n_events < enough:
                block = self._source.stream.read(BLOCK_SIZE)
                parser.Parse(block, not block)
                n_bytes += len(block)
                if n_bytes - parser.CurrentByteIndex > _MAX_TAG_BYTES:
                    raise ValueError(f"{name} has a tag of over {_MAX_TAG_BYTES:,} bytes.")
                check_row_count(max(self.n_events, len(self._sizes)), name)
                if not block:
                    break
        except (expat.ExpatError, LookupError) as error:
            raise ValueError(
                f"{name} is damaged or cut short, or is not XML ({error}). Export it again."
            ) from None

    def _refuse_entity(self, name: str, *details: Any) -> None:
        raise ValueError(
            f"{self._source.name} has the XML entity {name!r}. XES needs none, and they can "
            "exhaust the memory or read other files, so they are refused. Export the log again."
        )

    def _open(self, tag: str, attributes: dict[str, str]) -> None:
        depth = self._depth = self._depth + 1
        if depth == 4:
            if self._event is not None:
                self._event[attributes.get("key", "")] = attributes.get("value", "")
            return
        tag = tag.rpartition(":")[2]
        if depth == 3 and self._trace is not None:
            if tag == "event":
                self._event = {}
            else:
                self._trace[f"case:{attributes.get('key')}"] = attributes.get("value", "")
        elif depth == 2:
            self._trace = {} if tag == "trace" else None
            self._n_outside += tag == "event"
        elif depth == 1 and tag != "log":
            raise ValueError(f"{self._source.name} is XML with the root {tag!r}, and not XES.")
        elif depth > _MAX_DEPTH:
            raise ValueError(f"{self._source.name} is nested over {_MAX_DEPTH} levels deep.")

    def _close(self, tag: str) -> None:
        depth = self._depth = self._depth - 1
        if depth == 2 and self._event is not None:
            self._end_event(self._event)
            self._event = None
        elif depth == 1 and self._trace is not None:
            self._learn(self._trace)
            if self.n_events > self._n_before:
                for name, values in self._of_traces.items():
                    values.append(self._trace.get(name, ""))
            self._sizes.append(self.n_events - self._n_before)
            self._n_before, self._trace = self.n_events, None

    def _learn(self, attributes: dict[str, str]) -> None:
        if self._is_survey:
            self.keys.update(dict.fromkeys(attributes))
            if len(self.keys) > _MAX_ATTRIBUTES:
                raise ValueError(f"{self._source.name} has over {_MAX_ATTRIBUTES:,} attributes.")

    def _end_event(self, event: dict[str, str]) -> None:
        self.n_events += 1
        if self._is_survey:
            self._learn(event)
            self.first_events += [event] * (self.n_events <= HEAD_ROWS)
        for name, values in self._of_events.items():
            values.append(event.get(name, ""))
        if self.n_events % _EVENTS_AT_ONCE == 0:
            self._pack()

    def _pack(self) -> None:
        """Hold times as bytes, and each other text once, so that memory follows the events."""
        for name, values in self._of_events.items():
            if name in self._times:
                self._parts[name].append(
                    narrow_bytes(np.array([x.encode() for x in values], TIME_BYTES))
                )
            else:
                self._parts[name].append(
                    np.array(list(map(self._texts.setdefault, values, values)), object)
                )
            values.clear()

    def table(self) -> pd.DataFrame:
        self._pack()
        sizes, name = np.array(self._sizes), self._source.name
        if n_empty := int(np.sum(sizes == 0)):
            warn(f"{name} has {counted(n_empty, 'trace')} with no events, left out.")
        if self._n_outside:
            warn(f"{name} has {counted(self._n_outside, 'event')} outside any trace, left out.")
        columns = {key: np.concatenate(parts) for key, parts in self._parts.items()}
        if _ORDER in columns and not any(columns[_ORDER]):
            columns[_ORDER] = np.arange(self.n_events)
        for key, values in self._of_traces.items():
            values = _distinct(values, name) if key == _CASE else values
            columns[key] = np.repeat(np.array(values, dtype=object), sizes[sizes > 0])
        index = pd.RangeIndex(1, self.n_events + 1)
        return pd.DataFrame(
            {k: pd.Series(columns[k], index, columns[k].dtype) for k in self._chosen}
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
