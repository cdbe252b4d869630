"""Chains as files hold them, and the checks of what a sampler has stored."""

from dataclasses import dataclass
from typing import Any, Protocol

from sklearn.utils import Bunch

from sknetpop._core.storage import checks, record, stored
from sknetpop.mcmc._runner import Chain, Sampler


class ResumableSampler(Sampler, Protocol):
    """A sampler whose chains can be stored. The first axis of a block is "block draws"."""

    state_layout: Any
    block_layout: Any

    def sizes(self) -> checks.Sizes:
        """Return the sizes that the layouts name, as the data and the settings fix them."""


@stored(
    "run",
    {
        "chains": checks.items(record(Chain), "chains"),
        "fingerprints": checks.mapping(checks.TEXT, checks.TEXT),
    },
)
@dataclass(frozen=True, eq=False)
class Run:
    """Chains, and fingerprints of the data and of each setting that they belong to."""

    chains: list[Chain]
    fingerprints: dict[str, str]


def stored_run(sampler: Any) -> checks.Check:
    """Check a run against the layouts of a class of ``ResumableSampler``."""

    def check(run: Any, place: str, sizes: checks.Sizes) -> None:
        record(Run)(run, place, sizes)
        for k, chain in enumerate(run.chains):
            checks.agree(k, chain.index, f"{place}.chains[{k}].index", sizes)
            check_chain(chain, f"{place}.chains[{k}]", sizes)
            if chain.before_last_block is not None:
                earlier = chain.without_short_block()
                check_chain(earlier, f"{place}.chains[{k}].before_last_block", sizes)

    def check_chain(chain: Chain, place: str, sizes: checks.Sizes) -> None:
        if chain.state is not None or chain.blocks:
            sampler.state_layout(chain.state, f"{place}.state", sizes)
        n_draws = 0
        for b, block in enumerate(chain.blocks):
            own_sizes = dict(sizes)
            sampler.block_layout(block, f"{place}.blocks[{b}]", own_sizes)
            n_draws += own_sizes["block draws"]
        checks.agree(n_draws, chain.n_draws, f"{place}.n_draws", sizes)

    return check


def stored_diagnostics(**own: checks.Check) -> checks.Check:
    """Check the keys that every ``diagnostics_`` has, and the model's own."""
    figures = checks.mapping(checks.TEXT, checks.FIGURE)
    problems = checks.items(checks.TEXT, empty=True)
    core = {"r_hat": figures, "ess": figures, "problems": problems, "converged": checks.FLAG}
    return checks.table(core | own, Bunch)


#: The fields of a block that ``acceptance_rates`` reads.
MOVE_COUNTS = dict.fromkeys(
    ("n_proposed", "n_accepted"), checks.mapping(checks.TEXT, checks.integer())
)
ACCEPTANCE_RATES = checks.mapping(checks.TEXT, checks.number(0, 1))
