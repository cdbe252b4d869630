"""Read the sequence databases of SPMF, in which -1 ends an itemset and -2 ends a sequence."""

import re
from collections.abc import Iterable, Iterator, Sequence

from sknetpop._core.notices import counted, warn

_END_OF_ITEMSET, _END_OF_SEQUENCE = "-1", "-2"
_NOT_DATA = ("@", "#", "%")
_ITEM_NAME = re.compile(r"@ITEM=(\d+)=(.+)")
_TIME = re.compile(r"<\d+>")
# Other variants of the format add utilities, values or supports, as in 3[7], 3(7) and "#SUP: 2".
_NOT_AN_ITEM = re.compile(r"^[-#]|[\[(:]")


def is_spmf(head: Sequence[str]) -> bool:
    """Tell whether the first lines of a file are mostly sequences of itemsets."""
    rows = [x.split() for x in map(str.strip, head) if x and not x.startswith(_NOT_DATA)]
    rows = [row for row in rows if row != [_END_OF_SEQUENCE]]
    shaped = [row for row in rows if _has_itemsets(row)]
    if not shaped or 2 * len(shaped) < len(rows):
        return False
    if 2 * sum(_END_OF_SEQUENCE in row or "#SUP:" in row for row in shaped) >= len(shaped):
        return True
    # Some files leave -2 out. A walk of the steps 1, 0 and -1 must not pass for one of them.
    has_other_items = any(x not in ("1", "0", _END_OF_ITEMSET) for row in rows for x in row)
    is_closed = all(row[-1] == _END_OF_ITEMSET for row in rows)
    return len(shaped) == len(rows) and is_closed and has_other_items


def _has_itemsets(row: list[str]) -> bool:
    """Tell whether a row has -1, and an item before each."""
    before = [a for a, b in zip(["-", *row], row, strict=False) if b == _END_OF_ITEMSET]
    return bool(before) and not any(item.startswith("-") for item in before)


def spmf_sequences(text: Iterable[str], name: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each sequence with the number of its line. Each itemset is one entry."""
    names: dict[str, str] = {}
    ending = None
    n_joined = 0
    first_joined = first_timed = ""
    for number, line in enumerate(map(str.strip, text), 1):
        if found := _ITEM_NAME.fullmatch(line):
            names[found[1]] = found[2]
        if not line or line.startswith(_NOT_DATA):
            continue
        tokens = line.split()
        path: list[str] = []
        items: list[str] = []
        for token in tokens:
            if token in (_END_OF_ITEMSET, _END_OF_SEQUENCE):
                if len(items) > 1:
                    # The items of a set have no order, so equal sets must get equal labels.
                    items.sort(key=lambda item: (len(item), item))
                    path.append("+".join(names.get(item, item) for item in items))
                    n_joined += 1
                    first_joined = first_joined or f"{path[-1][:70]!r} in line {number}"
                elif items:
                    path.append(names.get(items[0], items[0]))
                items = []
                if token == _END_OF_SEQUENCE:
                    yield number, path
                    path = []
            elif token.isdecimal():
                items.append(token)
            elif _TIME.fullmatch(token):
                first_timed = first_timed or f"{token} in line {number}"
            elif _NOT_AN_ITEM.search(token):
                raise ValueError(
                    f"{name}, line {number} holds {token[:70]!r}, which is no SPMF item. Only "
                    "plain sequence databases are read. Remove any utilities, values or supports."
                )
            else:
                items.append(token)
        if ending is None:
            ending = _END_OF_ITEMSET if tokens[-1] == _END_OF_ITEMSET else _END_OF_SEQUENCE
        if tokens[-1] not in (ending, _END_OF_SEQUENCE):
            raise ValueError(
                f"{name}, line {number} does not end in {ending}, as a sequence in SPMF does. "
                "The file may be cut short."
            )
        if path:
            yield number, path
    if n_joined:
        warn(
            f"{name} has {counted(n_joined, 'SPMF itemset')} of several items, which have no "
            f"order. Each is read as one entry, such as {first_joined}."
        )
    if first_timed:
        warn(f"{name} has SPMF times, such as {first_timed}. Only the order of itemsets is read.")
