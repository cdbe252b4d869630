"""Scott's example for tests of samplers: y = a + b + noise, with five Gibbs samplers for (a, b)."""

from functools import partial

PRIOR_VARIANCE, NOISE_VARIANCE = 100.0, 0.1
STATISTICS = ["a", "a^2", "ab", "prior", "likelihood"]


def draw_parameter(rng):
    return (PRIOR_VARIANCE**0.5 * rng.standard_normal(2)).tolist()


def draw_data(theta, rng):
    return theta[0] + theta[1] + NOISE_VARIANCE**0.5 * rng.standard_normal()


def statistics(theta, y):
    """The two densities are replaced by monotone functions of them, which have the same ranks."""
    a, b = theta
    return a, a * a, a * b, a * a + b * b, abs(y - a - b)


def update(theta, y, rng, i, bug=None, prior_variance=PRIOR_VARIANCE):
    rest = y + theta[1 - i] if bug == "mean" else y - theta[1 - i]
    mean = prior_variance / (prior_variance + NOISE_VARIANCE) * rest
    power = 0.5 if bug == "variance" else 1
    noise = rng.standard_normal() / (NOISE_VARIANCE**-power + prior_variance**-power) ** 0.5
    if bug == "truncated":
        # The side is as good as random, and fixed for each data set and coordinate.
        noise = abs(noise) * (1 if int(y * 1e9) >> i & 1 else -1)
    theta[i] = mean + noise
    return theta


def random_scan(theta, y, rng, **options):
    return update(theta, y, rng, int(rng.random() < 0.5), **options)


def systematic_scan(theta, y, rng):
    return update(update(theta, y, rng, 0), y, rng, 1)


SAMPLERS = {
    "random scan": random_scan,
    "systematic scan": systematic_scan,
    "wrong mean": partial(random_scan, bug="mean"),
    "wrong variance": partial(random_scan, bug="variance"),
    "truncated": partial(random_scan, bug="truncated"),
}
