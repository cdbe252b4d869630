"""The tuning parameters of the exchange algorithm, which users give in ``exchange_params``."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from sknetpop._core.parameters import InputTypeError, check_integer, check_real
from sknetpop._core.typing import Coded
from sknetpop.distributions._api import SphericalFamily

# These limits are far above any useful value, and keep the counts within the kernels' integers.
_MAX_EDITS = 1000
_MAX_STEPS = 10**12


@dataclass(frozen=True)
class ExchangeSettings:
    """The keys of ``exchange_params``. The sampler replaces None by a value that suits the data."""

    #: The number of updates between two draws.
    thin: int = 10
    #: Where every chain starts.
    init: Coded | None = None
    gamma_init: float | None = None
    #: Half the width of the proposal for gamma. By default the warm-up tunes it.
    gamma_step: float | None = None

    #: The chance that a proposal for the mode edits entries, and not whole paths.
    entry_move_probability: float = 0.7
    #: The most insertions and deletions in one proposal.
    max_entry_edits: int = 2
    max_path_edits: int = 1
    #: The mean length of an inserted path.
    mean_path_length: float | None = None
    #: What the informed proposals add to the probability of each vertex.
    smoothing: float | None = None

    #: The steps of the auxiliary chain before its first observation, and between two of them.
    aux_burn_in: int | None = None
    aux_lag: int = 30
    #: The settings of the auxiliary chain's proposals, with the same meanings as above.
    aux_entry_move_probability: float = 0.7
    aux_max_entry_edits: int = 2
    aux_max_path_edits: int = 1
    aux_mean_path_length: float | None = None

    @classmethod
    def from_params(
        cls, params: Mapping[str, Any] | None, family: SphericalFamily
    ) -> "ExchangeSettings":
        """Check the user's dict. A value of None stands for the default."""
        if params is None:
            return cls()
        if not isinstance(params, Mapping):
            raise InputTypeError(f"exchange_params must be a dict or None, got {params!r}.")
        known = [field.name for field in fields(cls)]
        checked = {}
        for key, value in params.items():
            name = f"exchange_params[{key!r}]"
            if key not in known:
                raise ValueError(f"{name} is unknown. The keys are {', '.join(known)}.")
            if value is not None:
                checked[key] = _check_value(key, value, name, family)
        return cls(**checked)


def _check_value(key: str, value: Any, name: str, family: SphericalFamily) -> Any:
    if key == "init":
        return family.code_member(value, name)
    if key.endswith("probability"):
        return check_real(value, name, low=0, high=1)
    if key.endswith("edits"):
        return check_integer(value, name, high=_MAX_EDITS)
    if key in ("thin", "aux_lag"):
        return check_integer(value, name, low=1, high=_MAX_STEPS)
    if key == "aux_burn_in":
        return check_integer(value, name, low=0, high=_MAX_STEPS)
    return check_real(value, name, low=0, strict=True)
