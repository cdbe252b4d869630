"""The plan can be printed, and a refusal offers only remedies that work."""

import io
import pickle

import pytest

from sknetpop._core.messages import Refusal, argument, message_of, setting
from sknetpop.cli._flags import spell_as_flags
from sknetpop.io import plan_reading
from sknetpop.io._plan._remedies import read_with_plan

LOG = "user;time;vertex\nann;2024-01-01 08:00;home\nann;2024-01-01 09:00;work\n"


def test_the_plan_of_a_log():
    plan = plan_reading(io.StringIO(LOG))
    assert (plan.layout, plan.file.sep, plan.columns["vertex"]) == ("events", ";", "vertex")
    assert [line.partition(":")[0] for line in str(plan).splitlines()] == [
        "Format",
        "Columns",
        "Times",
        "Order",
    ]


def test_an_argument_of_the_other_reader_is_refused():
    with pytest.raises(ValueError, match="read_checkins reads this file, and has no argument path"):
        plan_reading(io.StringIO(LOG), vertex="vertex", path_sep=",")


def picky_reader(source, arguments, n_rows):
    assert source.read() == "content"
    if "user" not in arguments:
        raise Refusal("No user.", [{"user": "wrong"}, {"user": "right"}])
    if arguments["user"] == "wrong":
        raise ValueError("There is no such column.")
    if "dayfirst" not in arguments:
        raise Refusal("The dates are unclear.", [{"dayfirst": True}])
    return None, None


def test_remedies_are_tried_and_completed_before_they_are_offered():
    with pytest.raises(Refusal) as caught:
        read_with_plan(picky_reader, io.StringIO("content"), {})
    assert str(caught.value) == "No user. For example, pass user='right', dayfirst=True."
    assert pickle.loads(pickle.dumps(caught.value)).remedies == caught.value.remedies


def test_the_command_spells_arguments_and_leaves_data_alone():
    text = "Row 2 holds n_draws=3. Raise " + argument("n_draws") + " or pass "
    error = ValueError(text + setting(user="it's", utc=False, path_sep="->") + setting(other=1))
    flags = ["n_draws", "user", "utc", "path_sep"]
    assert message_of(error).spelled(lambda mention: spell_as_flags(mention, flags)) == (
        "Row 2 holds n_draws=3. Raise --n-draws or pass "
        "--user 'it'\"'\"'s' --no-utc --path-sep='->'other=1"
    )
