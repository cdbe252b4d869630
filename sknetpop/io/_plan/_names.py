"""The usual names of a log's columns, as patterns for the result of ``name_key``.

Each role has groups of names, and a match in one group outranks all later groups. New names go into
later groups, so that they cannot change how a file is read that has the older ones.
"""

import re
from collections.abc import Hashable, Sequence

from sknetpop.io._formats._schema import name_key

_WHEN = "(time|timestamp|datetime|ts)"
_UNIT = "(in)?(ms|msec|millis|milliseconds|s|secs?|seconds|mins?|minutes|hours|us|ns)"

#: The id of a case in a process log, as pm4py, Disco, bupaR and Celonis write it.
CASES = ["caseconceptname", "case(id|key|number|no|nr)?|traceid|processinstance(id)?"]
#: These are cases too, if the vertex is an activity.
CASE_LIKE = "(patient|ticket|order|incident|claim|application|request|invoice|trace)(id|number|no)?"
ACTIVITIES = ["conceptname", "activity", "activity(name|label|en)|task(name)?", "activityid"]
EVENT_KINDS = "event(name|type|action)|action(name|type)?"
DATES = "date|day|localdate|checkindate|utcdate"
STEPS = (
    "(step|seq|sequence|event|trial|turn)(no|nr|num|number|index|idx|order)|step|seq|position|pos"
)
SESSIONS = "(ga|user)?session(id)?|(trip|visit|journey)id"
#: What a clock or a count of steps can start again in, from the longest to the shortest.
GROUP_WORDS = (
    *("year", "season", "wave", "quarter", "month", "week", "date", "day", "visit", "session"),
    *("game", "match", "trip", "journey", "episode", "recording", "phase", "run", "block"),
    *("list", "half", "period", "round", "trial", "hour"),
)
GROUPS = f"(ga|user)?({'|'.join(GROUP_WORDS)})(id|no|nr|num|number|index|idx|n)?"
CALENDAR = "year|quarter|month|week|date|day|hour"
#: The parts of a date that is spread over three columns.
DATE_PARTS = [
    f"(start|begin|event|visit|local|checkin)?({part})"
    for part in ("year|yr|yyyy", "month|mon|mo|mm", "day|dd|dayofmonth|mday")
]
#: A start with a unit, such as "Start Time [s]", which outranks a coarse period.
EXACT_STARTS = f"(start|begin|onset){_WHEN}?{_UNIT}"
#: A name made of these words, and perhaps some of the next, is that of a time or a position.
TIME_WORDS = {
    *("time", "timestamp", "datetime", "ts", "clock", "onset", "start", "begin", "frame", "tick"),
    *("day", "hour", "minute", "min", "second", "sec", "ms", "millisecond", "microsecond"),
    *("hours", "minutes", "seconds", "milliseconds", "microseconds", "millis", "msec"),
    *("order", "seq", "sequence", "step", "position", "rank"),
}
TIME_QUALIFIERS = {
    *("event", "action", "hit", "game", "match", "local", "utc", "client", "server", "exact"),
    *("s", "us", "ns", "in", "of", "at", "index", "idx", "within", "session"),
}
#: Numbers with these names are amounts, and so neither ids nor labels.
MEASURES = re.compile(
    "duration|spent|elapsed|length|dwell|count|amount|price|cost|weight|score|total|value|time"
)
#: Clock columns that do not say when a row happened.
NOT_THE_START = re.compile(
    "duration|spent|elapsed|length|dwell|wait|^(end|stop|finish|complete|leave|depart|exit|close)"
    "|end(time)?$|update|modif|export|load|ingest|regist|signup|first|last|open"
)

USUAL_NAMES = {
    "user": [
        "user",
        "userid|uid|username|person|personid|customer|customerid|visitor|visitorid",
        *CASES,
        "userpseudoid|(full)?visitorid|(client|distinct|anonymous|device|cookie)id|pid"
        "|(participant|subject|student|player|member|respondent|individual|account|agent)(id)?",
        CASE_LIKE,
        SESSIONS,
        "id",
    ],
    "time": [
        "localtime|timelocal|localtimestamp|timestamplocal|localdatetime|datetimelocal",
        "time|timestamp|datetime|checkintime|eventtime|createdat|unixtime|epoch|timeofday"
        "|utctime|timeutc|utctimestamp|timestamputc|utcdatetime|datetimeutc",
        DATES,
        f"(start|begin|arrival|entry){_WHEN}?|timestart|(started|arrived|entered)at",
        f"timetimestamp|(event|activity|action|hit|visit)?{_WHEN}|(occurred|tracked|recorded)at",
        f"(complete|completion|end){_WHEN}",
        "(event|start|visit|activity)date",
        f"(elapsed|relative){_WHEN}?({_UNIT})?|({_WHEN}|t)?{_UNIT}|timeelapsed|onset",
        STEPS,
        "t|order|rank|sequence|index|wave|period|month|week|year|age",
    ],
    "vertex": [
        "vertex",
        "category|categoryid|categoryname|topcategory|venue|venueid|venuename|venuecategory"
        "|venuecategoryid|venuecategoryname|place|placeid|placename|location|locationid"
        "|locationname|poi|poiid|node|page|activity|event",
        *ACTIVITIES,
        EVENT_KINDS,
        "page(name|path|title|url|location)|screen(name)?|url|state|room|station|zone|label",
        "(item|product|track)(id|name)?|status",
    ],
    "date": ["date|localdate|checkindate|utcdate", "day", "(event|start|visit|activity)date"],
    "offset": ["utcoffset|tzoffset|timezoneoffset|offsetminutes|timezoneoffsetinminutes"],
    "end_time": [
        f"(end|stop|finish|complete|completion|departure|exit|leave){_WHEN}?|timeend"
        "|(finished|ended|left|completed)at",
        "timetimestamp",
    ],
    "lifecycle": [
        "lifecycletransition",
        "lifecycle(id)?|transition|registrationtype",
        "status|eventtype|type",
    ],
    "instance": ["conceptinstance", "activityinstance(id)?"],
}


def matching(groups: Sequence[str], names: Sequence[Hashable]) -> list[Hashable]:
    """Return the names that fit the first group that any fits."""
    keys = [name_key(name) for name in names]
    for group in groups:
        if found := [x for x, key in zip(names, keys, strict=True) if re.fullmatch(group, key)]:
            return found
    return []


def named(wanted: Hashable, names: Sequence[Hashable]) -> list[Hashable]:
    """Return the columns that an argument names, exactly if it can and else loosely."""
    exact = [name for name in names if name == wanted]
    return exact or [name for name in names if name_key(name) == name_key(wanted) != ""]


def words_of(name: Hashable) -> list[str]:
    return [word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+", str(name))]
