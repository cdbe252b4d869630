"""Fit the thesis's epidemics, check the default on simulated ones, and time the fit against Stan.

It needs the extra sknetpop[epidemic]. pystan is installed in an environment of its own.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import _epidemics as examples
import numpy as np
import pandas as pd
from _common import Targets, fit_quietly, peer_python, real_file, run_jobs, timed
from scipy import stats
from sklearn.base import clone

from sknetpop.epidemic import RenewalModel, discretize_delay, make_epidemic
from sknetpop.mcmc import effective_sample_size

STAN = """
import json, sys, time, numpy, stan
posterior = stan.build(open(sys.argv[1]).read(), json.load(sys.stdin), random_seed=1)
start = time.perf_counter()
fit = posterior.sample(num_chains=4, num_warmup=int(sys.argv[3]), num_samples=500, delta=0.9)
names = "intercept", "walk_sd", "seed_mean", "seed", "excess", "R"
draws = numpy.vstack([fit[name] for name in names]).reshape(-1, 500, 4).transpose(0, 2, 1)
numpy.savez(sys.argv[2], draws=draws, seconds=time.perf_counter() - start)
"""
NAMES = {
    "intercept": "R:Intercept",
    "walk_sd": "R:sd(rw())",
    "tau": "seed mean",
    "ifr_logit": "deaths:Intercept",
    **{name: f"R:{name}" for name in ("lockdown", "public_events")},
}


def fit(model: RenewalModel, X: pd.DataFrame) -> tuple[float, RenewalModel]:
    seconds = timed(lambda: fit_quietly(model.set_params(n_jobs=2, random_state=0), X))[0]
    found = model.diagnostics_
    print(
        f"  {seconds:.1f} s, least ESS {min(found.ess.values()):.0f}, largest R-hat "
        f"{max(found.r_hat.values()):.3f}, {found.n_divergences} divergences"
    )
    return seconds, model


def references(targets: Targets) -> None:
    """The share of our draws below each reference quantile must be within 4 standard errors."""
    cases = {
        "flu1918_as_published": examples.influenza(1),
        "flu1918_true_lags": examples.influenza(0),
    }
    for case, (model, X) in (cases | {"france": examples.france()}).items():
        reference = json.loads(real_file("epidemic/reference.json").read_text())[case]
        names = NAMES | {"phi": f"{fit(model, X)[1].observed.column}:dispersion"}
        rates = model.sample(quantity="R").to_numpy().reshape(-1, 4, 500)
        pairs = [(model.draws_[names.get(k, k)], x) for k, x in reference["parameters"].items()]
        pairs += [(rates[x["day"] - 7], x) for x in reference["R_t"]]
        errors = []
        for draws, quantiles in pairs:
            for key, level in (("q05", 0.05), ("median", 0.5), ("q95", 0.95)):
                sizes = (
                    effective_sample_size(draws < quantiles[key]),
                    reference["sampling"]["min_bulk_ess"],
                )
                # The reference is rounded to three decimals.
                low, high = (np.mean(draws < quantiles[key] + x) for x in (-5e-4, 5e-4))
                gap = max(low - level, level - high, 0)
                errors.append(gap / np.sqrt(level * (1 - level) * np.sum(1 / np.array(sizes))))
        targets.check(
            f"{case}: the worst of {len(errors)} quantiles is {max(errors):.1f} errors off",
            max(errors) < 4,
        )
    print(model.summary(level=0.8))


def england(targets: Targets) -> None:
    model = fit(*examples.england())[1]
    rates = model.reproduction_number().loc[["2021-04-01", "2021-04-27", "2021-05-30"]]
    print(
        rates.round(2), model.predict(quantity="cases ascertainment")["median"].agg(["min", "max"])
    )
    is_near = np.abs(rates["median"] - [0.65, 1, 1.2]).max() < 0.1
    targets.check("England has the shape of Figure 6.8", is_near and model.diagnostics_.converged)


def europe(targets: Targets) -> None:
    seconds, model = fit(*examples.europe())
    print(model.reproduction_number()["median"].groupby("country").agg(["first", "last"]).round(2))
    for name in examples.MEASURES.split():
        print(name, np.quantile(model.draws_[f"R:{name}"], [0.05, 0.5, 0.95]).round(2))
    X = examples.europe("2020-06-30")[1].query("country == 'United_Kingdom'")
    earlier = X.assign(**X[examples.MEASURES.split()].shift(-3).ffill())
    print("UK, three days earlier:", model.predict(earlier, cumulative=True).iloc[-1].tolist())
    targets.check("the eleven countries converge", model.diagnostics_.converged and seconds < 600)


def coverage(targets: Targets) -> None:
    """The default call, on 90 simulated days whose R walks, waves or drops at once."""
    generation, days = discretize_delay(stats.gamma(4, scale=1.2), min_lag=1), np.arange(90)
    model = RenewalModel(generation, n_jobs=2)
    for shape in ("walk", "wave", "drop"):
        rows = []
        for seed in range(6):
            rng = np.random.default_rng([seed, *shape.encode()])
            rates = {
                "walk": np.exp(0.3 + rng.normal(-0.003, 0.03, 90).cumsum()),
                "wave": 1.15 + 0.4 * np.cos(days / rng.uniform(7, 14)),
                "drop": np.where(days < rng.integers(25, 45), 1.7, 0.8),
            }[shape]
            X = make_epidemic(
                generation, rates, dispersion=[5, 20, None][seed % 3], random_state=rng
            )
            found = fit_quietly(model.set_params(random_state=rng), X).reproduction_number()
            is_covered = (found["lower"] <= rates[6:]) & (rates[6:] <= found["upper"])
            error = (found["median"] - rates[6:]).abs().mean()
            rows.append([is_covered.mean(), error, model.diagnostics_.converged])
        covered, error, converged = np.mean(rows, axis=0)
        text = f"{shape}: {covered:.0%} covered, mean error {error:.3f}, {converged:.0%} converged"
        targets.check(text, covered > 0.82 and error < 0.1)


def against_stan(targets: Targets) -> None:
    """Both use two cores, and are timed with their warm-up but without compiling."""
    model, X = examples.influenza()
    first, _ = fit(model, X)
    seconds, model = fit(clone(model), X)
    rates = model.sample(quantity="R").to_numpy().reshape(-1, 4, 500)
    ours = min(map(effective_sample_size, [*model.draws_.values(), *rates])) / seconds
    weights = model.generation.loc[1:].to_numpy()[::-1]
    data = {"T": 93, "L": len(weights), "reversed_generation": weights.tolist()}
    python, theirs = peer_python("stan", ["pystan", "setuptools<80"]), []
    with tempfile.TemporaryDirectory() as folder:
        for n_warmup in ("150", "500"):
            command = [python, "-c", STAN, Path(__file__).with_name("_influenza.stan")]
            text = json.dumps(data | {"cases": X["cases"].tolist()})
            out = Path(folder, "draws.npz")
            subprocess.run(
                [*command, out, n_warmup], input=text, text=True, capture_output=True, check=True
            )
            with np.load(out) as found:
                theirs.append(min(map(effective_sample_size, found["draws"])) / found["seconds"])
    text = f"least ESS a second: Stan {np.round(theirs, 1)}, ours {ours:.1f}"
    print(f"  compiling takes {first - seconds:.0f} s")
    targets.check(text, ours > 3 * max(theirs))


if __name__ == "__main__":
    sys.exit(run_jobs(__doc__, references, england, europe, coverage, against_stan))
