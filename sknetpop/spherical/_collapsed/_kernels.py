"""Build and connect the compiled parts of one chain, and set their budgets of work.

Work is counted by a meter, in units of about a nanosecond, and never by the clock. So a seed gives
the same draws however busy the machine is. An *allowance* is work that may go into refining
normalising constants. It is spent only where their error could change a decision.
"""

import numpy as np
from numpy.typing import NDArray

from sknetpop._core.flat import Corpus
from sknetpop._core.parallel import Monitor
from sknetpop._core.runtime import Meter, Stream
from sknetpop._core.typing import Coded
from sknetpop.distributions._api import Moves
from sknetpop.spherical._collapsed._chain import ModeChain
from sknetpop.spherical._collapsed._latent_gaps import LatentGaps
from sknetpop.spherical._collapsed._posterior import ModePosterior
from sknetpop.spherical._collapsed._search import ModeSearch
from sknetpop.spherical._collapsed._tuning import MOVE_NAMES, CollapsedState
from sknetpop.spherical._shared._gaps import GapState
from sknetpop.spherical._shared._problem import SphericalProblem
from sknetpop.spherical._shared._proposals import TOTAL_SMOOTHING, InformedInsertions, ModeProposer

# The user's partition_effort multiplies these four budgets.
#: The allowance of one search.
SEARCH_ALLOWANCE = 3e8
#: The allowance that each iteration adds.
ITERATION_ALLOWANCE = 5e5
#: The allowance of a block of draws, for the odds between the optima and for the draws of gamma.
BLOCK_ALLOWANCE = 5e8
# A search ends after this much work without a better optimum.
_SEARCH_PATIENCE = 5e8

# This share of the proposed paths is copied whole from the data, since single entries seldom add
# up to such a path.
_SEEN_PATH_SHARE = 0.2
# Redrawing this many gaps costs about as much as an iteration's moves. More are redrawn less often.
_GAPS_PER_ITERATION = 100
# But gamma mixes slowly if it depends much on labels that stay fixed. So the iterations between two
# redraws, times the share of the entries that are missing, stay below this.
_MAX_STALE_SHARE = 0.75
# In scoring a mode, a gap costs about as much as this many known entries.
_COST_OF_A_GAP = 30


class ChainKernels:
    """The compiled objects of one chain, which share its random stream and its meter.

    The components of a mixture pass the same ``gaps``. By default, any gaps get new random seeds.
    """

    def __init__(
        self,
        problem: SphericalProblem,
        corpus: Corpus,
        generator: np.random.Generator,
        monitor: Monitor,
        gaps: LatentGaps | None = None,
    ) -> None:
        self._meter = Meter(monitor)
        space = problem.family.make_space(self._meter)
        stream = Stream(generator)
        self._insertions = InformedInsertions(
            space,
            stream,
            corpus,
            smoothing=TOTAL_SMOOTHING / space.n_vertices,
            seen_path_share=_SEEN_PATH_SHARE,
        )
        self._moves = Moves(self._insertions)
        self.proposer = ModeProposer(self._moves)
        if gaps is None and problem.recorded is not None:
            gaps = LatentGaps(space, stream, Corpus(problem.as_recorded()))
        self.gaps = gaps
        #: The mask of all observations, for the methods of ``gaps``.
        self.everyone = np.ones(len(problem.weights), dtype=bool)
        self.posterior = ModePosterior(
            space,
            stream,
            corpus,
            weights=problem.weights,
            prior_precision=problem.prior_precision,
            prior=problem.gamma_prior,
            gaps=gaps,
        )

    @property
    def work_on_moves(self) -> float:
        """The work so far, without that on close calls, which has a budget of its own."""
        return self._meter.spent - self.posterior.work_on_close_calls

    @property
    def cost_factor(self) -> float:
        """How many times as much a mode's score costs as with complete data. Budgets grow by it."""
        if self.gaps is None:
            return 1.0
        return 1 + _COST_OF_A_GAP * self.gaps.share

    def make_search(self, effort: float) -> ModeSearch:
        """Return a search, and give the posterior the allowance for one run of it."""
        self.posterior.allowance = effort * SEARCH_ALLOWANCE
        patience = effort * _SEARCH_PATIENCE * self.cost_factor
        return ModeSearch(self.posterior, self.proposer, patience)

    def make_chain(self, mode: Coded, optima: tuple[Coded, ...]) -> ModeChain:
        """Return a chain that also redraws any gaps."""
        chain = ModeChain(self.posterior, self.proposer, mode, optima)
        if self.gaps is not None:
            cheap_interval = self.gaps.n_gaps / _GAPS_PER_ITERATION
            longest_interval = _MAX_STALE_SHARE / self.gaps.share
            chain.redraw_interval = max(1, int(min(cheap_interval, longest_interval)))
        return chain

    def configure(self, chain: ModeChain, state: CollapsedState) -> None:
        """Apply the tuning of ``state``, and reset the chain's counts of moves."""
        self._moves.max_entry_edits = state.max_entry_edits
        self._moves.max_path_edits = state.max_path_edits
        self._insertions.set_mean_length(state.mean_length)
        chain.set_move_weights(state.move_weights)
        chain.slack = state.slack
        chain.n_proposed = [0] * len(MOVE_NAMES)
        chain.n_accepted = [0] * len(MOVE_NAMES)

    def gap_labels(self, mode: Coded) -> NDArray[np.int32]:
        """Return the labels that the seeds give under ``mode``."""
        assert self.gaps is not None
        labels = np.empty(self.gaps.n_gaps, dtype=np.int32)
        self.gaps.set_mode(mode, self.posterior.seed_gamma)
        self.gaps.copy_labels(self.everyone, labels)
        return labels

    def restore_gaps(self, mode: Coded, stored_gaps: GapState | None) -> None:
        """Draw seeds that give the stored labels, if any. Call this before any mode is scored."""
        if self.gaps is not None and stored_gaps is not None:
            [self.posterior.seed_gamma] = stored_gaps.seed_gammas
            self.gaps.set_mode(mode, self.posterior.seed_gamma)
            self.gaps.set_labels(self.everyone, stored_gaps.labels)
