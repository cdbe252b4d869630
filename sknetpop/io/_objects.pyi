from typing import Any

from sknetpop._core.typing import IntArray, Path

def code_texts(values: list[Any]) -> tuple[IntArray, list[str]] | None: ...
def cut_tuples(
    labels: list[Any], codes: IntArray, starts: IntArray, stops: IntArray
) -> list[Path]: ...
