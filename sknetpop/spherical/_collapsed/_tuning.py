"""The state of a chain of the default sampler, and the rules by which the warm-up tunes it."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from sknetpop._core.limits import MAX_PATH_LENGTH
from sknetpop._core.storage import checks, stored
from sknetpop._core.typing import Coded, FloatArray
from sknetpop.distributions._api import MIN_GAMMA
from sknetpop.spherical._collapsed._chain import ModeChain
from sknetpop.spherical._collapsed._latent_gaps import LatentGaps
from sknetpop.spherical._shared._gaps import STORED_GAPS, GapState
from sknetpop.spherical._shared._proposals import ModeMove

#: The name of each ``ModeMove``, in their order.
MOVE_NAMES = tuple(name.lower() for name in ModeMove.__members__)

# How often each move is tried before any tuning. Edits of entries are accepted most often.
_BASE_WEIGHT_OF_MOVE = {
    "edit_entries": 5.0,
    "edit_paths": 2.0,
    "copy_path": 1.0,
    "split_path": 0.5,
    "move_entry": 0.5,
    "move_path": 0.5,
    "jump": 0.25,
}
_BASE_WEIGHTS = np.array([_BASE_WEIGHT_OF_MOVE[name] for name in MOVE_NAMES])
# The move with the best acceptance rate gains this multiple of its base weight, and the others gain
# in proportion to their rates. A jump can beat that rate, and counts for up to the second multiple.
_WEIGHT_GAIN = 2
_MAX_RELATIVE_RATE = 2
# Below this rate, no move counts as the best, and all keep nearly their base weights.
_MIN_BEST_RATE = 0.01
# A move that was seldom tried gets a low rate, as if it had also been refused this many times.
_EXTRA_REFUSALS = 20

# A move makes more edits at once above this range of acceptance rates, and fewer below it.
_LOW_ACCEPTANCE = 0.15
_HIGH_ACCEPTANCE = 0.4
# Replacing an entry or a path takes two edits: a deletion and an insertion.
_MIN_EDITS = 2

# A chain jumps straight between the modes that hold this share of the posterior, up to so many.
_MIN_JUMP_SHARE = 0.002
_MAX_JUMP_TARGETS = 30

# Two draws are nearly independent after this many accepted moves, and so many for each entry.
_ACCEPTANCES_PER_DRAW = 6
_ACCEPTANCES_PER_ENTRY = 0.25
# An iteration takes the first number of steps if they are cheap, and never more than the second.
_USUAL_STEPS = 20
_MAX_STEPS = 2000
# The work that counts as cheap for an iteration, and its full budget, in the meter's units.
_CHEAP_ITERATION_WORK = 5e5
_FULL_ITERATION_WORK = 1.5e6
# The *spread* of a posterior is the total share of its minor modes, which each hold at most the
# first share. An iteration gets its full budget once the spread reaches the second.
_MINOR_SHARE = 0.01
_FULL_SPREAD = 0.2

# The seed gamma is chosen among these multiples of gamma.
_SEED_GAMMA_FACTORS = 0.4, 0.5, 0.6, 0.7, 0.85, 1.0


@stored(
    "collapsed_state",
    {
        "mode": checks.MODE,
        "optima": checks.items(checks.MODE, empty=True),
        "n_steps": checks.integer(1, 10**4),
        "move_weights": checks.items(checks.number(1e-3, 1e3), len(MOVE_NAMES)),
        "max_entry_edits": checks.integer(1, 1000),
        "max_path_edits": checks.integer(1, 1000),
        "mean_length": checks.number(1, MAX_PATH_LENGTH),
        "slack": checks.number(0, infinite=True),
        "is_borrowed": checks.FLAG,
        "gaps": STORED_GAPS,
    },
)
@dataclass(frozen=True)
class CollapsedState:
    """Where a chain stands, and how it is tuned."""

    mode: Coded
    #: The modes between which the chain jumps.
    optima: tuple[Coded, ...] = ()
    #: The number of proposals between two draws.
    n_steps: int = 10
    #: How often each ``ModeMove`` is tried.
    move_weights: tuple[float, ...] = tuple(_BASE_WEIGHTS)
    #: The most insertions and deletions in one move.
    max_entry_edits: int = _MIN_EDITS
    max_path_edits: int = _MIN_EDITS
    #: The mean length of a path that a move inserts.
    mean_length: float = 2.0
    #: How far behind a proposal may be on rough scores, and still be scored precisely.
    slack: float = 10.0
    #: Whether the chain's own search was far outdone, so that it took another chain's state.
    is_borrowed: bool = False
    gaps: GapState | None = None


def retune(
    state: CollapsedState,
    chain: ModeChain,
    *,
    searched_optima: tuple[Coded, ...],
    n_steps: int,
    work: float,
    cost_factor: float,
) -> CollapsedState:
    """Tune the state after a window of the warm-up, whose ``n_steps`` proposals took ``work``.

    The budgets of work are multiplied by ``cost_factor``.
    """
    n_accepted = np.array(chain.n_accepted)
    rates = n_accepted / (np.array(chain.n_proposed) + _EXTRA_REFUSALS)
    mode = chain.mode
    n_entries = sum(map(len, mode))

    # The scores of the modes that the chain has met give an estimate of the whole posterior.
    modes, scores, _, _ = zip(*chain.contenders(), strict=True)
    shares = softmax(scores)
    ranking = np.argsort(-shares, kind="stable")[:_MAX_JUMP_TARGETS]
    likely_modes = [modes[k] for k in ranking if shares[k] > _MIN_JUMP_SHARE]

    # A jump reaches only known modes, so it does not count towards an independent draw.
    n_accepted_edits = n_accepted[: ModeMove.JUMP].sum()
    acceptances_per_draw = _ACCEPTANCES_PER_DRAW + n_entries * _ACCEPTANCES_PER_ENTRY
    steps_per_draw = _affordable_steps(
        wanted=acceptances_per_draw * n_steps / (n_accepted_edits + 1),
        spread=shares[shares <= _MINOR_SHARE].sum(),
        work_per_step=work / n_steps,
        cost_factor=cost_factor,
    )
    return replace(
        state,
        mode=mode,
        optima=tuple(dict.fromkeys([*searched_optima, *likely_modes])),
        n_steps=steps_per_draw,
        move_weights=tuple(_move_weights(rates)),
        max_entry_edits=_adjust_edits(state.max_entry_edits, rates[ModeMove.EDIT_ENTRIES]),
        max_path_edits=_adjust_edits(state.max_path_edits, rates[ModeMove.EDIT_PATHS]),
        mean_length=(state.mean_length + n_entries / len(mode)) / 2,
    )


def _affordable_steps(
    *, wanted: float, spread: float, work_per_step: float, cost_factor: float
) -> int:
    """Limit the steps between two draws. A posterior that sits on a few modes needs few."""
    budget = min(1.0, spread * (1 / _FULL_SPREAD)) * (_FULL_ITERATION_WORK * cost_factor)
    affordable = budget / work_per_step
    cheap = np.clip(_CHEAP_ITERATION_WORK * cost_factor / work_per_step, 1, _USUAL_STEPS)
    return int(max(cheap, min(wanted, affordable, _MAX_STEPS)))


def _move_weights(rates: FloatArray) -> FloatArray:
    """Favour the moves that get accepted."""
    best_rate = max(rates[: ModeMove.JUMP].max(), _MIN_BEST_RATE)
    return _BASE_WEIGHTS * (1 + _WEIGHT_GAIN * np.minimum(rates / best_rate, _MAX_RELATIVE_RATE))


def _adjust_edits(n_edits: int, rate: float) -> int:
    if rate > _HIGH_ACCEPTANCE:
        return n_edits + 1
    if rate < _LOW_ACCEPTANCE:
        return max(n_edits - 1, _MIN_EDITS)
    return n_edits


def best_seed_gamma(
    gaps: LatentGaps,
    members: NDArray[np.bool_],
    labels: NDArray[np.int32],
    mode: Coded,
    gamma: float,
) -> float:
    """Return the seed gamma under which these labels, a posterior draw, are the most probable.

    It is below gamma where several gaps could supply the same entry of the mode, since the first of
    them should then not always take it. The members' seeds must be set again afterwards.
    """

    def minus_log_probability(seed_gamma: float) -> float:
        gaps.set_mode(mode, seed_gamma)
        gaps.set_labels(members, labels)
        _, _, log_factors = gaps.read_members(members)
        return log_factors.sum()

    candidates = [max(factor * gamma, MIN_GAMMA) for factor in _SEED_GAMMA_FACTORS]
    return min(candidates, key=minus_log_probability)
