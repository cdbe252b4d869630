"""How soon Ctrl-C stops a long fit, and whether any worker goes on."""

import os
import signal
import sys
import threading
import time

from _common import Targets, fit_quietly, paper_mode
from joblib import parallel_config

from sknetpop import FrechetMean, SIMEstimator
from sknetpop.distributions import SIM

X = SIM(paper_mode(), 3.7, 20).sample(300, 0)
MODELS = {
    "the default fit": SIMEstimator(n_draws=10**7),
    "the exchange algorithm": SIMEstimator(algorithm="exchange", n_draws=10**7),
    "a bootstrap": FrechetMean(search=True, n_bootstrap=10**4),
}


def main() -> int:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    targets = Targets()
    for name, model in MODELS.items():
        for backend, n_jobs in [("threading", 1), ("threading", 2), ("threading", 8), ("loky", 2)]:
            sent = time.perf_counter() + 3
            threading.Timer(3, os.kill, (os.getpid(), signal.SIGINT)).start()
            try:
                with parallel_config(backend=backend):
                    fit_quietly(model.set_params(n_jobs=n_jobs), X)
            except KeyboardInterrupt:
                delay, busy = time.perf_counter() - sent, time.process_time()
            time.sleep(0.5)
            busy = time.process_time() - busy
            text = f"{name}, {n_jobs} x {backend}: {delay:.2f} s, then {busy:.2f} s of work"
            targets.check(text, delay < 1 and busy < 0.4)
    return targets.status


if __name__ == "__main__":
    sys.exit(main())
