"""Spell Python arguments as the flags that set them."""

import shlex
from collections.abc import Collection
from typing import Any

from sknetpop._core.messages import Mention


def as_flag(name: str) -> str:
    """Spell the name of a Python argument as a flag."""
    return f"--{name.replace('_', '-')}"


def spell_as_flags(mention: Mention, flags: Collection[str]) -> str:
    """Spell arguments for the shell, unless one of them is not among the command's ``flags``."""
    values = dict(mention.values)
    if values.get("keep") == "count":  # The command keeps that column by taking it as the weight.
        values["weight"] = values.pop("keep")
    if not all(name in flags for name in values):
        return mention.in_python()
    return " ".join(_spell_flag(name, value) for name, value in values.items())


def _spell_flag(name: str, value: Any) -> str:
    flag = as_flag(name)
    if value is ... or value is True:
        return flag
    if value is False:
        return as_flag(f"no_{name}")
    if value is None:
        return f"{flag} none"
    if isinstance(value, int | float):
        return f"{flag} {value}"
    if isinstance(value, list | tuple):
        value = ("+" if name in ("vertex", "time") else ",").join(map(str, value))
    text = str(value)
    # The quotes also show where a value ends and the sentence goes on.
    quoted = f"'{text}'" if shlex.quote(text) == text else shlex.quote(text)
    # argparse would take a separate word that starts with a hyphen for another flag.
    return f"{flag}={quoted}" if text.startswith("-") else f"{flag} {quoted}"
