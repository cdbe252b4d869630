"""The role of each column of a log, as plain data."""

from collections.abc import Hashable
from typing import NamedTuple


class Roles(NamedTuple):
    """The name of the column that plays each role."""

    user: Hashable | None
    time: Hashable | None
    vertex: list[Hashable]
    #: Where the date is, should ``time`` turn out to hold times of day alone.
    date: Hashable | None
    #: The columns of the year, the month and the day, if the date is spread over three.
    date_parts: list[Hashable]
    #: The columns of minutes and seconds, if ``time`` holds hours.
    below_hour: list[Hashable]
    #: Columns that order the rows before ``time`` does, such as the trial in which a clock runs.
    above_time: list[Hashable]
    #: Numbers that order the rows of equal time.
    step: Hashable | None
    offset: Hashable | None
    end_time: Hashable | None
    lifecycle: Hashable | None
    #: Ids that pair the start of an activity with its complete.
    instance: Hashable | None
    kept: dict[Hashable, Hashable]
    #: Whether the users are the cases of a process.
    are_cases: bool
    #: Whether the file's format states the roles.
    is_declared: bool
    #: A column that is not used, but could cut the paths.
    session: Hashable | None
    #: Columns that are read only to check whether the clock restarts with them.
    may_restart: tuple[Hashable, ...] = ()
    #: Columns that are read only to check whether they would reorder rows of equal time.
    may_break_ties: tuple[Hashable, ...] = ()

    @property
    def columns(self) -> list[Hashable]:
        """List the columns that are used, once for each of their roles."""
        every = [self.user, self.time, self.date, self.step, self.offset, self.end_time]
        every += [self.lifecycle, self.instance, *self.vertex, *self.kept.values()]
        every += [*self.date_parts, *self.below_hour, *self.above_time]
        return [name for name in every if name is not None]
