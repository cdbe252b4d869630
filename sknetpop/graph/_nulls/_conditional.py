"""Tests and samples conditional on a network's degrees or strengths."""

import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np

from sknetpop._core.graphs.network import Network, read_network
from sknetpop._core.notices import listing, warn
from sknetpop._core.parallel import Monitor
from sknetpop._core.parameters import (
    InputTypeError,
    check_integer,
    check_n_jobs,
    check_option,
    is_auto,
)
from sknetpop._core.random import make_generator
from sknetpop._core.runtime import Cancelled
from sknetpop._core.typing import FloatArray, Seed
from sknetpop.graph._nulls._degrees import DegreeChain
from sknetpop.graph._nulls._model import Cells, NullModel
from sknetpop.graph._nulls._statistics import NAMES
from sknetpop.mcmc._api import (
    MIN_DRAWS,
    check_verbose,
    effective_sample_size,
    new_chains,
    run_chains,
    warn_of_problems,
)

_WARMUP = 20
_CHOOSE_WEIGHT = "Set weight to the one that holds the weights, or to None for topology alone."
_NUMBERS = (float, int, np.floating, np.integer, np.bool_, Fraction)
# The least effective sample size, as a share of the draws, that passes without a warning.
_MIN_EFFICIENCY = 0.02


@dataclass(frozen=True, eq=False)
class ConditionalTestResult:
    """The result of :func:`conditional_test`.

    Attributes
    ----------
    statistic : float
        The observed value.
    pvalue : float
        The Monte Carlo p-value: the share of statistics that are at least as extreme as the
        observed one, which is counted among them.
    stderr : float
        The Monte Carlo standard error of ``pvalue``, which allows for correlation between the
        draws.
    ess : float
        The effective sample size of the statistic. It is NaN if the statistic never varied.
    null_distribution : ndarray of shape (n_draws,)
        The statistic of each draw, in the order of the chain.
    null : str
        The value of ``keep`` that was used.

    See Also
    --------
    conditional_test : The test that returns this result.
    """

    statistic: float
    pvalue: float
    stderr: float
    ess: float
    null_distribution: FloatArray = field(repr=False)
    null: str = ""


class _Walk:
    """Chain ``k`` starts at the observed graph, and reports ``quotas[k]`` draws.

    ``report`` is a function of a graph, or the name of a compiled statistic.
    """

    block_size = 2000

    def __init__(
        self, null: NullModel, thin: Any, report: Callable[[Any], Any] | str, quotas: list[int]
    ) -> None:
        self._null, self._report, self._quotas = null, report, quotas
        self._thin = (
            null.default_thin if is_auto(thin) else check_integer(thin, "thin", high=10**12)
        )

    def warm_up(
        self, index: int, n_warmup: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[Cells, int]:
        chain = self._null.make_chain(self._null.start, generator, monitor)
        chain.advance(n_warmup * self._thin)
        monitor.advance(n_warmup)
        return chain.cells(), self._quotas[index]

    def sample(
        self, state: Any, n_draws: int, generator: np.random.Generator, monitor: Monitor
    ) -> tuple[tuple[Cells, int], list[Any]]:
        (cells, quota), reports = state, []
        chain = self._null.make_chain(cells, generator, monitor)
        count, measure = min(n_draws, quota), _make_measure(self._null, self._report)
        if isinstance(self._report, str) and isinstance(chain, DegreeChain):
            reports = chain.trace(measure, count, self._thin)
            monitor.advance(count)
        for _ in range(count - len(reports)):
            chain.advance(self._thin)
            reports.append(measure(chain.cells()))
            if monitor.should_stop(n_steps=1):
                raise Cancelled
        return (chain.cells(), quota - count), reports


def _make_measure(null: NullModel, report: Callable[[Any], Any] | str) -> Any:
    """Return a function of the moving cells, for one thread alone."""
    if isinstance(report, str):
        return null.make_statistic(report)
    return lambda cells: report(null.like_input(cells))


@dataclass(frozen=True)
class _Checked:
    statistic: Callable[[Any], Any]

    def __call__(self, graph: Any) -> float:
        value = self.statistic(graph)
        if isinstance(value, np.ndarray) and value.ndim == 0:
            value = value[()]
        if not isinstance(value, _NUMBERS) or not math.isfinite(value):
            raise ValueError(f"statistic returned {value!r}, but one finite number is needed.")
        return float(value)


def _read_name(statistic: Any) -> str:
    if not isinstance(statistic, str):
        raise InputTypeError(
            f"statistic must be a function of a graph or a name, got {statistic!r}."
        )
    return check_option(statistic.replace("isation", "ization"), "statistic", NAMES)


def _read(graph: Any, directed: Any, bipartite: Any, weight: Hashable) -> Network:
    network = read_network(graph, directed, bipartite, weight)
    is_guess = is_auto(directed) and is_auto(bipartite) and network.form != "networkx"
    if is_guess and network.directed is False and network.matrix.diagonal().any():
        warn(
            "The matrix is symmetric, so it is read as an undirected graph, whose diagonal stays "
            "fixed. Pass bipartite=True if it is a table, or directed=False to confirm."
        )
    return network


def _lost_attributes(network: Network) -> list[Hashable]:
    """List the edge attributes that the draws lack, unless the user asked for topology alone."""
    if network.form != "networkx" or network.weight is None:
        return []
    names = dict.fromkeys(name for *_, data in network.source.edges(data=True) for name in data)
    return [name for name in names if name != network.weight]


def sample_conditional(
    graph: Any,
    n_draws: int = 1,
    *,
    keep: str = "auto",
    weight: Hashable = "weight",
    degree_slack: int = 1,
    directed: bool | str = "auto",
    bipartite: bool | str = "auto",
    self_loops: bool | str = "auto",
    fixed: Any = None,
    forbidden: Any = None,
    thin: int | str = "auto",
    random_state: Seed = None,
) -> list[Any]:
    """Draw graphs that share a network's degrees or strengths.

    They come from one Markov chain, after a warm-up of 20 draws.

    Parameters
    ----------
    graph : networkx graph, sparse matrix, array, DataFrame or edge list
        The observed network. An edge is a tuple of two labels and perhaps a weight.
    n_draws : int, default=1
        The number of samples to draw.
    keep : {"auto", "degrees", "strengths", "independence", "both"}, default="auto"
        What the null model holds fixed. "degrees" is uniform on the binary graphs with the same
        degrees. "strengths" is uniform on whole-number weights with the same sums at each node.
        "independence" has those sums too, but takes the weights for counts of independent events,
        as Fisher's exact test does. "both" is for real weights: it keeps the sums, and the degrees
        within ``degree_slack``. "auto" takes "degrees", "strengths" or "both" to suit the weights,
        and warns unless they are binary. See :doc:`/conditional_tests` for which null answers which
        question.
    weight : str or None, default="weight"
        The edge attribute of a networkx graph that holds the weights. The draws have no other edge
        attribute. With None, every edge of any kind of graph has the weight 1.
    degree_slack : int, default=1
        With "both", the largest allowed change in each degree.
    directed : "auto" or bool, default="auto"
        Whether edges have a direction. "auto" takes a symmetric matrix as undirected. An edge list
        needs True or False.
    bipartite : "auto" or bool, default="auto"
        Whether rows and columns are different nodes, as in a contingency table. "auto" is True if
        they differ in number or labels, or if a networkx graph has a node attribute of this name.
    self_loops : "auto" or bool, default="auto"
        Whether a directed graph may have loops. "auto" is True if the observed one has any.
    fixed : list of pairs, or boolean matrix, optional
        Pairs that keep their observed weight, including a weight of 0.
    forbidden : list of pairs, or boolean matrix, optional
        Pairs that may not be edges.
    thin : int or "auto", default="auto"
        The number of steps from one draw to the next. "auto" moves each edge a few times.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.

    Returns
    -------
    list of graphs
        Each has the form and the labels of ``graph``.

    See Also
    --------
    conditional_test : Compare a statistic of the network with that of these draws.

    References
    ----------
    Scott, "MCMC Methods: Graph Samplers, Invariance Tests and Epidemic Models", PhD thesis,
    Imperial College London, 2023, chapters 2 and 3.

    Examples
    --------
    >>> import numpy as np
    >>> from sknetpop.graph import sample_conditional
    >>> [table] = sample_conditional(np.array([[3, 0, 1], [0, 2, 5]]), keep="independence")
    >>> table.sum(axis=0).tolist(), table.sum(axis=1).tolist()
    ([3, 2, 6], [4, 7])
    """
    n_draws = check_integer(n_draws, "n_draws")
    network = _read(graph, directed, bipartite, weight)
    null = NullModel(network, keep, degree_slack, self_loops, fixed, forbidden)
    if lost := _lost_attributes(network):
        warn(f"The draws lack the edge attributes {listing(lost)}. {_CHOOSE_WEIGHT}")
    walk = _Walk(null, thin, lambda draw: draw, [n_draws])
    [chain] = run_chains(walk, new_chains(1, random_state), _WARMUP, n_draws)
    return [draw for block in chain.blocks for draw in block]


def conditional_test(
    graph: Any,
    statistic: Callable[[Any], float] | str,
    *,
    alternative: str = "greater",
    n_draws: int = 9999,
    keep: str = "auto",
    weight: Hashable = "weight",
    degree_slack: int = 1,
    directed: bool | str = "auto",
    bipartite: bool | str = "auto",
    self_loops: bool | str = "auto",
    fixed: Any = None,
    forbidden: Any = None,
    thin: int | str = "auto",
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | str = "auto",
) -> ConditionalTestResult:
    """Test whether a pattern is surprising, given degrees or strengths.

    The observed graph takes a uniformly random place in one Markov chain, as in the serial method
    of Besag and Clifford. So the p-value is valid however slowly the chain mixes.

    Parameters
    ----------
    graph : networkx graph, sparse matrix, array, DataFrame or edge list
        The observed network. An edge is a tuple of two labels and perhaps a weight.
    statistic : {"reciprocity", "triangles", "compartmentalization", "nestedness"} or callable
        The test statistic. The named ones are compiled, and :doc:`/conditional_tests` defines them.
        A function gets a graph in the form of ``graph``, and returns a number. Arrays are the
        fastest form.
    alternative : {"greater", "less", "two-sided"}, default="greater"
        Which values count as extreme.
    n_draws : int, default=9999
        The number of null draws.
    keep : {"auto", "degrees", "strengths", "independence", "both"}, default="auto"
        What the null model holds fixed. "degrees" is uniform on the binary graphs with the same
        degrees. "strengths" is uniform on whole-number weights with the same sums at each node.
        "independence" has those sums too, but takes the weights for counts of independent events,
        as Fisher's exact test does. "both" is for real weights: it keeps the sums, and the degrees
        within ``degree_slack``. "auto" takes "degrees", "strengths" or "both" to suit the weights,
        and warns unless they are binary. See :doc:`/conditional_tests` for which null answers which
        question.
    weight : str or None, default="weight"
        The edge attribute of a networkx graph that holds the weights. The draws have no other edge
        attribute. With None, every edge of any kind of graph has the weight 1.
    degree_slack : int, default=1
        With "both", the largest allowed change in each degree.
    directed : "auto" or bool, default="auto"
        Whether edges have a direction. "auto" takes a symmetric matrix as undirected. An edge list
        needs True or False.
    bipartite : "auto" or bool, default="auto"
        Whether rows and columns are different nodes, as in a contingency table. "auto" is True if
        they differ in number or labels, or if a networkx graph has a node attribute of this name.
    self_loops : "auto" or bool, default="auto"
        Whether a directed graph may have loops. "auto" is True if the observed one has any.
    fixed : list of pairs, or boolean matrix, optional
        Pairs that keep their observed weight, including a weight of 0.
    forbidden : list of pairs, or boolean matrix, optional
        Pairs that may not be edges.
    thin : int or "auto", default="auto"
        The number of steps from one draw to the next. "auto" moves each edge a few times.
    random_state : int, RandomState or Generator, optional
        The random seed. Pass an int to get the same result each time.
    n_jobs : int, optional
        With 2, the two sides of the chain run in parallel. The result does not depend on it.
    verbose : "auto" or bool, default="auto"
        Whether to show a progress bar. "auto" shows it after three seconds.

    Returns
    -------
    ConditionalTestResult
        The ``pvalue``, its ``stderr`` and the ``null_distribution``.

    See Also
    --------
    sample_conditional : Draw the graphs of the null model themselves.

    References
    ----------
    Scott, "MCMC Methods: Graph Samplers, Invariance Tests and Epidemic Models", PhD thesis,
    Imperial College London, 2023, chapters 2 and 3.

    Besag and Clifford, "Generalized Monte Carlo significance tests", Biometrika, 1989.

    Examples
    --------
    Six pairs of nodes answer each other's links, which their degrees do not explain.

    >>> import numpy as np
    >>> from sknetpop.graph import conditional_test
    >>> graph = np.kron(np.eye(6, dtype=int), [[0, 1], [1, 0]])
    >>> result = conditional_test(graph, "reciprocity", directed=True, random_state=0)
    >>> result.pvalue < 0.01
    True
    """
    report: Any = _Checked(statistic) if callable(statistic) else _read_name(statistic)
    check_option(alternative, "alternative", ("greater", "less", "two-sided"))
    n_draws = check_integer(n_draws, "n_draws", low=MIN_DRAWS)
    check_verbose(verbose)
    network = _read(graph, directed, bipartite, weight)
    null = NullModel(network, keep, degree_slack, self_loops, fixed, forbidden)
    observed = _make_measure(null, report)(null.start)
    if callable(report) and (lost := _lost_attributes(network)):
        whole = report(graph.copy())
        if not math.isclose(whole, observed, abs_tol=1e-12):
            raise ValueError(
                f"The statistic is {whole:.4g} on the graph, but {observed:.4g} without its edge "
                f"attributes {listing(lost)}, which the draws lack. {_CHOOSE_WEIGHT}"
            )

    # The chain is reversible, so one side can be run backwards from the observed graph.
    generator = make_generator(random_state)
    n_before = int(generator.integers(n_draws + 1))
    quotas = [n_before, n_draws - n_before]
    walk, chains = _Walk(null, thin, report, quotas), new_chains(2, generator)
    chains = run_chains(walk, chains, 0, max(quotas), n_jobs=check_n_jobs(n_jobs), verbose=verbose)
    before, after = ([x for block in chain.blocks for x in block] for chain in chains)
    draws = np.array(before[::-1] + after)

    margin = 1e-12 * np.abs(draws).max()
    tails = {"greater": draws >= observed - margin, "less": draws <= observed + margin}
    n_sides = 2 if alternative == "two-sided" else 1
    extreme = tails[alternative] if n_sides == 1 else min(tails.values(), key=np.sum)
    share, ess = (1 + extreme.sum()) / (1 + n_draws), effective_sample_size([draws])
    n_effective = effective_sample_size([extreme]) if np.ptp(1 * extreme) else ess
    if ess < _MIN_EFFICIENCY * n_draws:
        warn_of_problems([f"The draws are worth only {ess:.0f} independent ones. Raise thin."])
    stderr = n_sides * np.sqrt(share * (1 - share) / n_effective)
    if np.abs(draws - observed).max() <= margin:
        ess = np.nan
        warn(
            f"The statistic is {observed:g} in every draw, so this test can show nothing. The null "
            f"keep={null.keep!r} seems to fix it. Check directed, bipartite, self_loops and fixed."
        )
    return ConditionalTestResult(
        observed, min(1.0, float(n_sides * share)), float(stderr), ess, draws, null.keep
    )
