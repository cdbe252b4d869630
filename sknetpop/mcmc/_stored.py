"""Chains as files hold them, and the checks of what a sampler has stored."""

from dataclasses import dataclass
from typing import Any, Protocol

from sklearn.utils import Bunch

from sknetpop._core.storage import checks, record, stored
from sknetpop.mcmc._runner import Chain, Sampler


class ResumableSampler(Sampler, Protocol):
    """A sampler whose chains can be stored. The first axis of a block is "block draws"."""

    #: The checks of a stored state, and of a stored block of draws.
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

    def differences_from(self, fingerprints: dict[str, str]) -> list[str]:
        """Name the settings that differ. One that the run lacks is newer than it, and passes."""
        return [
            name
            for name, fingerprint in fingerprints.items()
            if name in self.fingerprints and self.fingerprints[name] != fingerprint
        ]


def stored_run(sampler: Any) -> checks.Check:
    """Return the check of a run, against the layouts of a class of ``ResumableSampler``."""

    def check(run: Any, place: str, sizes: checks.Sizes) -> None:
        record(Run)(run, place, sizes)
        for k, chain in enumerate(run.chains):
            chain_place = f"{place}.chains[{k}]"
            checks.agree(k, chain.index, f"{chain_place}.index", sizes)
            _check_chain(sampler, chain, chain_place, sizes)
            if chain.before_last_block is not None:
                earlier = chain.without_short_block()
                _check_chain(sampler, earlier, f"{chain_place}.before_last_block", sizes)

    return check


def _check_chain(sampler: Any, chain: Chain, place: str, sizes: checks.Sizes) -> None:
    if chain.state is not None or chain.blocks:
        sampler.state_layout(chain.state, f"{place}.state", sizes)
    n_draws = 0
    for k, block in enumerate(chain.blocks):
        # A check records the sizes that it finds, and those of a block hold for that block alone.
        block_sizes = dict(sizes)
        sampler.block_layout(block, f"{place}.blocks[{k}]", block_sizes)
        n_draws += block_sizes["block draws"]
    checks.agree(n_draws, chain.n_draws, f"{place}.n_draws", sizes)


def stored_diagnostics(**own: checks.Check) -> checks.Check:
    """Return the check of the keys that every ``diagnostics_`` has, and of the model's own."""
    figures = checks.mapping(checks.TEXT, checks.FIGURE)
    common = {
        "r_hat": figures,
        "ess": figures,
        "problems": checks.items(checks.TEXT, empty=True),
        "converged": checks.FLAG,
    }
    return checks.table(common | own, Bunch)


_COUNT_BY_MOVE = checks.mapping(checks.TEXT, checks.integer())
#: The checks of the fields of a block that ``acceptance_rates`` reads.
MOVE_COUNTS = {"n_proposed": _COUNT_BY_MOVE, "n_accepted": _COUNT_BY_MOVE}
#: The check of its result.
ACCEPTANCE_RATES = checks.mapping(checks.TEXT, checks.number(0, 1))
