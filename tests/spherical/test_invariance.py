"""Every kernel of the spherical models, one move at a time, under the exact tests.

Each test has false alarms of 1e-5. The planted bugs are made by miswiring the shipped kernels.
``benchmarks/planted_bugs.py`` plants others in their source.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from sknetpop._core.encoding import Encoded, Vocabulary
from sknetpop._core.flat import Corpus
from sknetpop._core.runtime import Stream
from sknetpop.distances._api import Geometry, PathDistance
from sknetpop.distances._observations._overlap_distances import observation_distance
from sknetpop.distributions._api import (
    Bounds,
    DistanceToMode,
    Insertions,
    Moves,
    ObservationChain,
    SphericalFamily,
)
from sknetpop.distributions._drawing._envelope import draw_exactly
from sknetpop.distributions._drawing._imcmc import CallableDistanceToMode, draw_by_mcmc
from sknetpop.spherical._collapsed._chain import ModeChain
from sknetpop.spherical._collapsed._posterior import ModePosterior
from sknetpop.spherical._collapsed._tuning import MOVE_NAMES
from sknetpop.spherical._exchange._chain import ExchangeChain
from sknetpop.spherical._shared._prior import tabulate_prior
from sknetpop.spherical._shared._proposals import InformedInsertions, ModeProposer
from sknetpop.testing import rank_test, sequential_test, two_sample_test

KINDS = pytest.mark.parametrize("ordered", [True, False], ids=["SIS", "SIM"])


class Sample(NamedTuple):
    observations: list
    #: The observations and then the prior's mode, as the kernels take them.
    corpus: Corpus


class Model:
    """A prior, a likelihood and the kernels for them. A parameter is (mode, gamma)."""

    def __init__(
        self,
        ordered,
        path_distance=PathDistance.LCS,
        *,
        n_vertices=2,
        bounds=(1, 3, 4),
        prior_mode=((0, 1), (0, 1), (1,)),
        prior_precision=1.2,
        gammas=(0.4, 1.6),
        n_observations=2,
    ):
        self.geometry = Geometry(ordered, path_distance)
        self.family = SphericalFamily(Vocabulary(range(n_vertices)), Bounds(*bounds), self.geometry)
        self.space = self.family.make_space()
        self.prior_mode, self.prior_precision = prior_mode, prior_precision
        self.gammas, self.weights = gammas, np.ones(n_observations)
        self.gamma_prior = tabulate_prior(stats.uniform(gammas[0], np.ptp(gammas)))

    def draw(self, mode, gamma, count, rng):
        return draw_exactly(self.space, Stream(rng), mode, np.full(count, gamma), np.inf, 0)

    def distance(self, x, y):
        return observation_distance(x, y, *self.geometry)

    def draw_parameter(self, rng):
        [mode] = self.draw(self.prior_mode, self.prior_precision, 1, rng)
        return mode, rng.uniform(*self.gammas)

    def draw_data(self, parameter, rng):
        data = self.draw(*parameter, len(self.weights), rng)
        return Sample(data, Corpus(Encoded.from_coded([*data, self.prior_mode])))

    def statistics(self, parameter, data):
        mode, gamma = parameter
        total = sum(self.distance(x, mode) for x in data.observations)
        shape = len(mode), sum(map(len, mode)), len(mode) - len(set(mode))
        return gamma, gamma * total, total, self.distance(mode, self.prior_mode), *shape

    def passes(self, step, test=rank_test, n_samples=300):
        test = partial(test, self.draw_parameter, self.draw_data, step, self.statistics)
        return sequential_test(test, n_samples=n_samples, random_state=0).passed

    def informed_moves(self, corpus, stream, seen_path_share):
        moves = Moves(InformedInsertions(self.space, stream, corpus, 0.1, seen_path_share))
        moves.max_entry_edits, moves.max_path_edits = 3, 2
        return moves

    def walk(self, parameter, data, rng, entry_share, moves_space=None, to_mode=None, n_edits=3):
        """iMCMC, whose target is here the prior for the mode. It needs no observations."""
        moves = Moves(Insertions(moves_space or self.space, Stream(rng)))
        moves.max_entry_edits, moves.max_path_edits = n_edits, 2
        walker = ObservationChain(moves, to_mode or DistanceToMode(self.space))
        walker.entry_move_probability = entry_share
        gammas = np.array([self.prior_precision])
        return draw_by_mcmc(walker, self.prior_mode, parameter[0], gammas, 0, 30)[0], parameter[1]

    def collapsed(self, parameter, data, rng, weights, slack=1.0, n_steps=12):
        """A small slack makes the first stage of delayed acceptance bite."""
        stream = Stream(rng)
        posterior = ModePosterior(
            self.space, stream, data.corpus, self.weights, self.prior_precision, self.gamma_prior
        )
        proposer = ModeProposer(self.informed_moves(data.corpus, stream, 0.2))
        chain = ModeChain(posterior, proposer, parameter[0], {*map(self.key, data.observations)})
        chain.set_move_weights(weights)
        chain.slack = slack
        chain.advance(1, n_steps, 1e6, True)
        modes, _, gammas, *_ = chain.draw_gammas(1e6)
        return modes[0], gammas[0]

    def exchange(self, parameter, data, rng, entry_share, gamma_step, precision=None):
        """The auxiliary chain runs long enough to be exact on so small a space."""
        stream = Stream(rng)
        walker = ObservationChain(Moves(Insertions(self.space, stream)), DistanceToMode(self.space))
        walker.entry_move_probability = 0.5
        chain = ExchangeChain(
            self.informed_moves(data.corpus, stream, 0),
            walker,
            DistanceToMode(self.space),
            data.corpus,
            self.weights,
            precision or self.prior_precision,
            self.gamma_prior if gamma_step else tabulate_prior(parameter[1]),
            *parameter,
        )
        chain.entry_move_probability, chain.gamma_step = entry_share, gamma_step
        chain.auxiliary_burn_in, chain.auxiliary_lag = 0, 150
        chain.advance(3)
        return chain.mode, chain.gamma

    def key(self, observation):
        return observation if self.geometry.ordered else tuple(sorted(observation))


@KINDS
def test_imcmc_edit_entries_on_short_paths(ordered):
    """One short path takes all edits, so that its length limits how many can be deletions."""
    model = Model(
        ordered,
        n_vertices=1,
        bounds=(1, 5, 1),
        prior_mode=((0, 0),),
        prior_precision=0.2,
        n_observations=0,
    )
    assert model.passes(
        partial(model.walk, entry_share=1, n_edits=9), two_sample_test, n_samples=2000
    )


@KINDS
@pytest.mark.parametrize("path_distance", PathDistance, ids=lambda kind: kind.name)
@pytest.mark.parametrize("entry_share", [1, 0], ids=["edit_entries", "edit_paths"])
def test_imcmc(ordered, path_distance, entry_share):
    model = Model(ordered, path_distance, n_observations=0)
    assert model.passes(partial(model.walk, entry_share=entry_share))


@KINDS
@pytest.mark.parametrize("move", MOVE_NAMES)
def test_collapsed_moves(ordered, move):
    model = Model(
        ordered, PathDistance.LSP if move in ("edit_paths", "split_path") else PathDistance.LCS
    )
    if move == "jump":
        # The jump acts only at a listed optimum. These data make the observations likely modes.
        model = Model(ordered, bounds=(1, 2, 3), gammas=(1.0, 3.0), n_observations=3)
    weights = [float(name == move) for name in MOVE_NAMES]
    assert model.passes(partial(model.collapsed, weights=weights))


@KINDS
def test_collapsed_sampler_with_estimated_constants(ordered):
    model = Model(
        ordered,
        n_vertices=8,
        bounds=(1, 6, 9),
        prior_mode=((0, 1, 2, 3), (4, 1, 5), (6, 7, 0), (2, 2, 5), (3, 6), (7, 4, 1)),
        prior_precision=3.2,
        gammas=(2.8, 4.0),
        n_observations=1,
    )
    step = partial(model.collapsed, weights=[3, 1, 1, 1, 1, 1, 0], slack=6.0, n_steps=8)
    assert model.passes(step, n_samples=150)


@KINDS
@pytest.mark.parametrize("entry_share", [1, 0], ids=["edit_entries", "edit_paths"])
def test_iexchange(ordered, entry_share):
    model = Model(ordered, bounds=(1, 2, 3))
    assert model.passes(partial(model.exchange, entry_share=entry_share, gamma_step=0))


@KINDS
def test_exchange_with_gamma(ordered):
    """Updates of the mode and gamma alternate, which is not reversible."""
    model = Model(ordered, bounds=(1, 2, 3), gammas=(0.2, 2.5))
    step = partial(model.exchange, entry_share=0.5, gamma_step=1.0)
    assert model.passes(step, partial(two_sample_test, redraw_data=True))


def test_catches_a_dropped_multiset_term():
    """A walker that believes it is on sequences leaves the term out."""
    model, sequences = Model(False, n_observations=0), Model(True).space
    assert not model.passes(partial(model.walk, entry_share=0.5, moves_space=sequences))


@KINDS
def test_catches_a_wrong_proposal_ratio(ordered):
    """Leaving out the chance 1 / V of each inserted entry acts as this charge on entries does."""
    model = Model(ordered, n_observations=0)
    charge = np.log(2) / model.prior_precision
    to_mode = CallableDistanceToMode(
        model.space, lambda x, m: model.distance(x, m) + charge * len(sum(x, ()))
    )
    assert not model.passes(partial(model.walk, entry_share=1, to_mode=to_mode))


@KINDS
def test_catches_gamma_in_place_of_the_prior_precision(ordered):
    """This is the misprint in equation 27 of the paper."""
    model = Model(ordered, bounds=(1, 2, 3), prior_precision=2.0, gammas=(0.3, 1.0))

    def step(parameter, data, rng, planted):
        return model.exchange(parameter, data, rng, 0.5, 0, parameter[1] if planted else None)

    assert model.passes(partial(step, planted=False))
    assert not model.passes(partial(step, planted=True))
