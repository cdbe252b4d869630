"""``sknetpop fit``: from a log to the posterior of a spherical model."""

import argparse
from typing import Any

from scipy import stats
from sklearn.pipeline import make_pipeline

from sknetpop._core.parameters import check_real
from sknetpop.cli._logs import add_filter_options, add_log_options, given, load_observations
from sknetpop.cli._outputs import check_targets, write_fit_figure
from sknetpop.distances._api import PATH_METRICS
from sknetpop.persistence import save_model
from sknetpop.spherical import SIMEstimator, SISEstimator

# Filters on the log also bound the model, which then expects nothing that was filtered out.
_MODEL = (
    *("path_metric", "min_path_length", "max_path_length", "max_paths", "prior_precision"),
    *("algorithm", "n_chains", "n_draws", "n_warmup", "partition_effort", "n_jobs"),
    "checkpoint",
)


def add_parser(subparsers: Any) -> None:
    summary = "find the typical user of a check-in log, and how much users vary"
    parser = subparsers.add_parser("fit", help=summary, description=summary.capitalize() + ".")
    parser.set_defaults(run=run)
    add_log_options(parser)
    add_filter_options(parser)
    add_run_options(parser)
    add = parser.add_argument_group("files to write").add_argument
    add("--plot", metavar="FILE", help="a figure of the mode, the chains and the checks")
    add("--save", metavar="FILE", help="the fitted model, for the predict command")
    add("--checkpoint", metavar="FILE", help="the chains as they grow, to resume a killed fit")
    add = parser.add_argument_group("the model").add_argument
    add(
        "--model",
        type=str.lower,
        choices=["sim", "sis"],
        default="sim",
        help="sim (the default) ignores the order of a user's paths, and sis keeps it",
    )
    add("--prior-precision", type=float, metavar="X", help="of the prior for the mode")
    add("--gamma-prior", type=float, nargs=2, metavar=("SHAPE", "RATE"), help="a gamma law")
    add("--algorithm", choices=["auto", "exchange"], help="exchange is the published scheme")
    add("--n-chains", type=int, metavar="N", help="default: 4")
    add("--n-draws", type=int, metavar="N", help="for each chain (default: 500)")
    add("--n-warmup", type=int, metavar="N", help="for each chain (default: 200)")
    add("--partition-effort", type=float, metavar="X", help="on normalising constants (default: 1)")


def add_run_options(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--path-metric",
        choices=PATH_METRICS,
        default="lcs",
        help="compare paths by common subsequences (the default), or by common runs",
    )
    add("--seed", type=int, default=0, help="the random seed (default: 0)")
    add("--n-jobs", type=int, default=-1, metavar="N", help="workers (default: one for each core)")
    add("--quiet", action="store_true", help="show no progress bar")


def run(args: argparse.Namespace) -> None:
    estimator = SISEstimator if args.model == "sis" else SIMEstimator
    model = estimator(
        **given(args, _MODEL), random_state=args.seed, verbose=False if args.quiet else "auto"
    )
    if args.gamma_prior is not None:
        shape, rate = (check_real(x, "gamma_prior", low=0, strict=True) for x in args.gamma_prior)
        model.set_params(gamma_prior=stats.gamma(shape, scale=1 / rate))
    check_targets(args, "plot", "save", "checkpoint")
    observations, steps = load_observations(args, "edit" if args.model == "sis" else "matching")
    model.fit(observations)
    if args.save is not None:
        save_model(make_pipeline(*steps, model), args.save)
    print(model.summary(), flush=True)
    if args.plot is not None:
        write_fit_figure(model, observations, args.plot)
