"""Gibbs sampling for a mixture of spherical models, on the kernels of the single model.

A sweep moves each component's mode and gamma given its members. It then draws the weights, each
observation's group, and any gaps. The warm-up starts from the best of several runs of k-medians.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sknetpop._core.encoding import Encoded
from sknetpop._core.parallel import Monitor
from sknetpop._core.storage import checks, record, stored
from sknetpop._core.typing import Coded, FloatArray, IntArray
from sknetpop.cluster._labels import k_means
from sknetpop.distances._api import distance_matrix, search_frechet_mean
from sknetpop.spherical._api import (
    ITERATION_ALLOWANCE,
    SEARCH_ALLOWANCE,
    STORED_GAPS,
    WARMUP_PER_SEARCH,
    ChainKernels,
    CollapsedState,
    GapState,
    LatentGaps,
    ModeChain,
    SphericalProblem,
    best_seed_gamma,
    block_fields,
)

# The start compares each observation with this many others, and takes medians of as many.
_N_LANDMARKS = 100
# The runs of k-medians for each ``WARMUP_PER_SEARCH`` iterations, and the updates in each run.
_N_PARTITIONS = 6
_N_MEDIAN_UPDATES = 2
# The medians only start the search, so each gets this much work, in the meter's units.
_MEDIAN_WORK = 3e7
# Searching for the modes and regrouping the observations alternate this many times.
_N_SEARCH_ROUNDS = 4
# A component gets this share of the single model's effort for a search.
_SEARCH_SHARE = 0.25
# A group that has changed by less than this share keeps its mode as the start of a single climb.
_SMALL_CHANGE = 0.5
# The proposals for each mode in a sweep.
_STEPS_PER_SWEEP = 20
# In the warm-up, the filling of gaps is tuned once in this many sweeps.
_SWEEPS_PER_TUNING = 40
# The distances of the data to this many modes are kept, since a chain revisits its modes.
_MAX_CACHED_MODES = 200


@stored(
    "mixture_state",
    {
        "modes": checks.items(checks.MODE, "components"),
        "labels": checks.integers("observations", below="components"),
        "gaps": STORED_GAPS,
    },
    checks.holds(lambda x, _: len(np.unique(x.labels)) == len(x.modes), "leave no component empty"),
)
@dataclass(frozen=True, eq=False)
class SphericalMixtureState:
    """Where a chain stands. A sweep draws the gammas and the weights anew, so they are left out."""

    labels: IntArray
    modes: list[Coded]
    gaps: GapState | None = None


class _ComponentDraw(NamedTuple):
    gamma: float
    #: The estimate of log Z at the component's mode and gamma, and its standard error.
    log_partition: float
    error: float


class SphericalMixtureChain:
    """One chain's labels and modes, a set of compiled kernels for each component, and the steps.

    All components share one ``LatentGaps``. It holds random seeds from which each component fills
    the gaps in its own way, at that component's seed gamma.
    """

    def __init__(
        self,
        sampler: "SphericalMixtureSampler",
        state: SphericalMixtureState,
        generator: np.random.Generator,
        monitor: Monitor,
    ) -> None:
        self._sampler = sampler
        self._generator = generator
        self._monitor = monitor
        self.labels = state.labels
        self.modes = list(state.modes)
        self._kernels = []
        self._gaps: LatentGaps | None = None
        for _ in self.modes:
            kernels = ChainKernels(sampler.problem, sampler.corpus, generator, monitor, self._gaps)
            self._kernels.append(kernels)
            self._gaps = kernels.gaps
        if state.gaps is not None:
            self._restore_gaps(state.gaps)
        # The observations that each component's kernels count at present. At first they count all.
        self._is_counted = np.ones((len(self.modes), len(self.labels)), dtype=bool)
        self._cached_distances: dict[Coded, FloatArray] = {}
        for kernels in self._kernels:
            kernels.posterior.allowance = sampler.effort * SEARCH_ALLOWANCE * _SEARCH_SHARE

    def state(self) -> SphericalMixtureState:
        """Return the present state, with each gap as its own component fills it."""
        if self._gaps is None:
            return SphericalMixtureState(self.labels, self.modes)
        gap_labels = np.empty(self._gaps.n_gaps, dtype=np.int32)
        for k in range(len(self.modes)):
            self._gaps_under(k).copy_labels(self.labels == k, gap_labels)
        seed_gammas = np.array([kernels.posterior.seed_gamma for kernels in self._kernels])
        return SphericalMixtureState(self.labels, self.modes, GapState(gap_labels, seed_gammas))

    def sweep(self, n_steps: int = _STEPS_PER_SWEEP, greedy: bool = False) -> dict[str, Any]:
        """Draw each component given its members, then the weights, the labels and the gaps.

        With ``greedy``, each observation goes to its likeliest group. Return the draw.
        """
        components = [self._draw_component(k, n_steps) for k in range(len(self.modes))]
        gammas, log_partitions, errors = np.transpose(components)
        weights = self._generator.dirichlet(self._sampler.concentration + np.bincount(self.labels))
        log_joint = self._log_joint(weights, gammas, log_partitions)
        self._draw_labels(log_joint, greedy)
        if self._gaps is not None:
            self._draw_gaps(gammas)
        return {
            "labels": self.labels.astype(np.int16),
            "gammas": gammas,
            "log_partitions": log_partitions,
            "errors": errors,
            "weights": weights,
            "log_likelihood": np.logaddexp.reduce(log_joint, axis=1).sum(),
        }

    def search_mode(self, k: int, is_local: bool) -> None:
        """Search for the mode of component ``k``: from the present one if local, or else anew."""
        # New kernels on the members alone cost less than giving the other observations no weight.
        problem = self._sampler.problem.take(np.flatnonzero(self.labels == k))
        kernels = ChainKernels(problem, problem.make_corpus(), self._generator, self._monitor)
        search = kernels.make_search(self._sampler.effort * _SEARCH_SHARE)
        self.modes[k] = search.improve(self.modes[k]) if is_local else search.run()[0]

    def tune_gaps(self, gammas: FloatArray) -> None:
        """Choose each component's seed gamma, given its gamma. Only the warm-up may do so."""
        gap_state = self.state().gaps
        if self._gaps is None or gap_state is None:
            return
        seed_gammas = [
            best_seed_gamma(self._gaps, self.labels == k, gap_state.labels, mode, gammas[k])
            for k, mode in enumerate(self.modes)
        ]
        self._restore_gaps(GapState(gap_state.labels, np.array(seed_gammas)))

    def _draw_component(self, k: int, n_steps: int) -> _ComponentDraw:
        """Move the mode of component ``k``, and draw its gamma."""
        kernels = self._kernels[k]
        is_member = self.labels == k
        if (self._is_counted[k] != is_member).any():
            self._is_counted[k] = is_member
            kernels.posterior.reweight(is_member.astype(float))
        chain = ModeChain(kernels.posterior, kernels.proposer, self.modes[k], ())
        kernels.configure(chain, CollapsedState((), mean_length=self._sampler.mean_length))
        # Run one iteration and record it, so that each list below holds one draw.
        chain.advance(1, n_steps, self._sampler.effort * ITERATION_ALLOWANCE, True)
        modes, _, gammas, log_partitions, errors = chain.draw_gammas(kernels.posterior.allowance)
        self.modes[k] = modes[0]
        return _ComponentDraw(gammas[0], log_partitions[0], errors[0])

    def _log_joint(
        self, weights: FloatArray, gammas: FloatArray, log_partitions: FloatArray
    ) -> FloatArray:
        """Return ``log p(x, k)``, with a row for each observation."""
        distances = np.transpose([self._distances_to(mode) for mode in self.modes])
        log_joint = np.log(weights) - gammas * distances - log_partitions
        if self._gaps is not None:
            # Each component is judged on the fillings that it gives, as a proposed mode is.
            for k, kernels in enumerate(self._kernels):
                rows, filled, log_factors = self._gaps_under(k).read_members(kernels.everyone)
                log_joint[rows, k] += log_factors - gammas[k] * (filled - distances[rows, k])
        return log_joint

    def _draw_labels(self, log_joint: FloatArray, greedy: bool) -> None:
        if not greedy:
            # The largest term after adding Gumbel noise is a draw in proportion to the terms.
            log_joint = log_joint + self._generator.gumbel(size=log_joint.shape)
        labels = log_joint.argmax(axis=1)
        # The prior leaves no component empty, so such a draw is refused.
        if len(np.unique(labels)) == len(self.modes):
            self.labels = labels

    def _draw_gaps(self, gammas: FloatArray) -> None:
        # The last component's fillings are still at hand, so it goes first.
        for k in reversed(range(len(self.modes))):
            self._gaps_under(k).redraw_members(self.labels == k, gammas[k])
            self._kernels[k].posterior.forget_scores()

    def _restore_gaps(self, gap_state: GapState) -> None:
        for k, kernels in enumerate(self._kernels):
            kernels.posterior.seed_gamma = gap_state.seed_gammas[k]
            kernels.posterior.forget_scores()
            self._gaps_under(k).set_labels(self.labels == k, gap_state.labels)

    def _gaps_under(self, k: int) -> LatentGaps:
        """Return the gaps, as component ``k`` fills them."""
        assert self._gaps is not None
        self._gaps.set_mode(self.modes[k], self._kernels[k].posterior.seed_gamma)
        return self._gaps

    def _distances_to(self, mode: Coded) -> FloatArray:
        cache = self._cached_distances
        if mode not in cache:
            if len(cache) > _MAX_CACHED_MODES:
                cache.clear()
            distance = self._sampler.problem.family.distance
            cache[mode] = distance_matrix(Encoded.from_coded([mode]), self._sampler.data, distance)[
                0
            ]
        return cache[mode]


class SphericalMixtureSampler:
    """What all chains share. ``problem`` lists every observation, repeats included."""

    block_size = 250
    state_layout = record(SphericalMixtureState)
    block_layout = checks.table(
        {
            **block_fields("components"),
            "labels": checks.integers("block draws", "observations", below="components"),
            "errors": checks.floats("block draws", "components", low=0, infinite=True),
            "weights": checks.probabilities("block draws", "components"),
            "log_likelihood": checks.floats("block draws"),
        }
    )

    def __init__(
        self, problem: SphericalProblem, n_components: int, concentration: float, effort: float
    ) -> None:
        self.problem = problem
        self.n_components = n_components
        self.concentration = concentration
        self.effort = effort
        self.corpus = problem.make_corpus()
        self.data = Encoded.from_coded(problem.observations)
        self.mean_length = float(self.data.path_lengths.mean())

    def sizes(self) -> checks.Sizes:
        """Return the sizes against which stored chains are checked."""
        own_sizes = {"observations": len(self.data), "components": self.n_components}
        return self.problem.sizes(n_modes=self.n_components) | own_sizes

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> SphericalMixtureState:
        """Search for a start, and sweep ``n_warmup`` times from there."""
        n_runs = 1 + _N_PARTITIONS * n_warmup // WARMUP_PER_SEARCH
        runs = (self._k_medians(generator, monitor) for _ in range(n_runs))
        _, start = min(runs, key=lambda run: run[0])
        chain = SphericalMixtureChain(self, start, generator, monitor)
        if n_warmup > 0:
            self._search_modes(chain)
        for iteration in range(n_warmup):
            gammas = chain.sweep()["gammas"]
            if iteration % _SWEEPS_PER_TUNING == 0:
                chain.tune_gaps(gammas)
            monitor.advance(1)
        return chain.state()

    def sample(
        self,
        state: SphericalMixtureState,
        n_draws: int,
        generator: np.random.Generator,
        monitor: Monitor,
    ) -> tuple[SphericalMixtureState, dict[str, Any]]:
        """Return the new state and a block of draws, which lists each distinct mode once."""
        chain = SphericalMixtureChain(self, state, generator, monitor)
        draws = []
        indices: dict[Coded, int] = {}
        for _ in range(n_draws):
            draw = chain.sweep()
            draw["mode_indices"] = [indices.setdefault(mode, len(indices)) for mode in chain.modes]
            draws.append(draw)
            monitor.advance(1)
        block = {name: np.array([draw[name] for draw in draws]) for name in draws[0]}
        return chain.state(), block | {"modes": list(indices)}

    def _search_modes(self, chain: SphericalMixtureChain) -> None:
        """Search for the mode of each group whose members have changed, regroup, and repeat."""
        previous = np.full(len(self.data), -1)
        for _ in range(_N_SEARCH_ROUNDS):
            for k in range(self.n_components):
                is_member = chain.labels == k
                n_changed = np.count_nonzero(is_member != (previous == k))
                if n_changed > 0:
                    chain.search_mode(k, is_local=n_changed < _SMALL_CHANGE * is_member.sum())
            previous = chain.labels
            chain.sweep(n_steps=0, greedy=True)

    def _k_medians(
        self, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[float, SphericalMixtureState]:
        """Group by distances to some landmarks, and then by distance to each group's median.

        Return the total distance of the observations to their nearest medians, and the state.
        """
        distance = self.problem.family.distance
        landmarks = self.data.take(generator.permutation(len(self.data))[:_N_LANDMARKS])
        points = distance_matrix(self.data, landmarks, distance)
        if generator.random() < 0.5:
            # An outlier is far from all landmarks alike, which says nothing of its group.
            points -= points.mean(axis=1, keepdims=True)
        labels = k_means(points, self.n_components, generator)
        for _ in range(_N_MEDIAN_UPDATES):
            medians = [
                self._median(np.flatnonzero(labels == k), generator, monitor)
                for k in range(self.n_components)
            ]
            distances = distance_matrix(self.data, Encoded.from_coded(medians), distance)
            nearest = distances.argmin(axis=1)
            if len(np.unique(nearest)) == self.n_components:
                labels = nearest
        return distances.min(axis=1).sum(), SphericalMixtureState(labels, medians)

    def _median(self, rows: IntArray, generator: np.random.Generator, monitor: Monitor) -> Coded:
        """Return a rough median of some observations, within the bounds of the sample space."""
        distance: Any = self.problem.family.distance
        bounds = self.problem.family.bounds
        members = self.data.take(generator.permutation(rows)[:_N_LANDMARKS])
        [start] = members.take([0]).to_coded()
        median = search_frechet_mean(
            members,
            start,
            weights=np.ones(len(members)),
            geometry=distance,
            power=1,
            min_path_length=bounds.min_path_length,
            n_kicks=0,
            generator=generator,
            monitor=monitor,
            max_work=self.effort * _MEDIAN_WORK,
        )
        return start if bounds.violation(list(median)) else median
