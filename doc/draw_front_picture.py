"""Draw the picture of the README and the home page. Its days are invented."""

from pathlib import Path

from sknetpop import ConsensusEstimator
from sknetpop.plotting import plot_consensus

DAYS = [
    "Home Cafe Work Lunch Work Gym",
    "Home Work Lunch Work Gym Home",
    "Home Cafe Work Lunch Work Bar Home",
    "Home Cafe Work Lunch Shop Work Gym Home",
    "Home Cafe Work Work Gym Shop Home",
]

if __name__ == "__main__":
    X = [[day.split()] for day in DAYS]
    ax = plot_consensus(ConsensusEstimator(n_draws=5000, random_state=0).fit(X), X, n_copies=5)
    ax.figure.savefig(Path(__file__).with_name("consensus.png"), dpi=130, bbox_inches="tight")
