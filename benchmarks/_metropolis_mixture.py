"""The sampler of Mantziou, Lunagomez and Mitra for undirected graphs, in vectorised NumPy.

The representatives and the error rates move by their Metropolis updates, and the rest by Gibbs.
"""

import numpy as np
from scipy.special import softmax

STEPS = (0.003, 0.01, 0.03, 0.1)


def log_likelihoods(X: np.ndarray, graph: np.ndarray, p: float, q: float) -> np.ndarray:
    chances = np.where(graph, 1 - q, p)
    return X @ np.log(chances / (1 - chances)) + np.log1p(-chances).sum()


def move_graph(
    X: np.ndarray, graph: np.ndarray, rates: np.ndarray, prior: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Flip about one pair, or draw all from their frequencies in the cluster."""
    odds = np.log(prior / (1 - prior))
    if rng.random() < 0.8:
        trial = graph ^ (rng.random(len(graph)) < 1 / len(graph))
    else:
        shares = X.mean(axis=0).clip(1e-6, 1 - 1e-6)
        trial, odds = rng.random(len(graph)) < shares, odds - np.log(shares / (1 - shares))
    new, old = (log_likelihoods(X, g, *rates).sum() + odds @ g for g in (trial, graph))
    return trial if np.log(rng.random()) < new - old else graph


def move_rates(
    X: np.ndarray, graph: np.ndarray, rates: np.ndarray, rng: np.random.Generator
) -> None:
    for k in range(2):
        trial = rates.copy()
        trial[k] = 0.5 - abs(0.5 - abs(rates[k] + rng.choice(STEPS) * rng.uniform(-1, 1)))
        new, old = (
            log_likelihoods(X, graph, *r).sum() - np.log(r[k] * (1 - r[k])) / 2
            for r in (trial, rates)
        )
        if np.log(rng.random()) < new - old:
            rates[k] = trial[k]


def move_blocks(matrix: np.ndarray, blocks: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Update two blocks in place, and return each pair's prior chance of an edge."""
    member = np.eye(2)[blocks]
    halves, sizes = 1 + np.eye(2), member.sum(axis=0)
    edges, pairs = member.T @ matrix @ member, np.outer(sizes, sizes) - np.diag(sizes)
    densities = rng.beta(0.5 + edges / halves, 0.5 + (pairs - edges) / halves).clip(1e-9, 1 - 1e-9)
    densities[1, 0] = densities[0, 1]
    present, absent, shares = np.log(densities), np.log1p(-densities), rng.dirichlet(1 + sizes)
    for i, noise in enumerate(rng.gumbel(size=member.shape) + np.log(shares)):
        member[i] = 0
        links = matrix[i] @ member
        blocks[i] = (noise + present @ links + absent @ (member.sum(axis=0) - links)).argmax()
        member[i, blocks[i]] = 1
    return densities[blocks][:, blocks]


def run(stack: np.ndarray, start: object, n_iterations: int) -> np.ndarray:
    """Run one chain from the fitted NetworkMixture ``start``, and return the draws of the rates."""
    rng, upper = np.random.default_rng(0), np.triu_indices(stack.shape[1], 1)
    X, labels, blocks = (
        stack[:, upper[0], upper[1]].astype(float),
        start.labels_,
        start.block_labels_.copy(),
    )
    graphs = start.representatives_[:, upper[0], upper[1]].astype(bool)
    rates = np.column_stack([start.false_positive_rates_, start.false_negative_rates_])
    draws, matrix = [], np.zeros(stack.shape[1:])
    for _ in range(n_iterations):
        for c in range(len(graphs)):
            members, matrix[upper] = X[labels == c], graphs[c]
            prior = move_blocks(matrix + matrix.T, blocks[c], rng)[upper]
            graphs[c] = move_graph(members, graphs[c], rates[c], prior, rng)
            move_rates(members, graphs[c], rates[c], rng)
        weights = rng.dirichlet(1 + np.bincount(labels))
        joint = np.transpose(
            [log_likelihoods(X, g, *r) for g, r in zip(graphs, rates, strict=True)]
        )
        cumulative = softmax(joint + np.log(weights), axis=1).cumsum(axis=1)
        labels = (cumulative[:, :-1] < rng.random((len(X), 1))).sum(axis=1)
        draws.append(rates.ravel().copy())
    return np.array(draws)
