// The influenza model of _epidemics.py, vectorised wherever the recursion allows it.
data {
  int T;
  int L;
  vector[L] reversed_generation;
  array[T - 1] int cases;
}
parameters {
  real intercept;
  real<lower=0> walk_sd;
  vector[T] steps;
  real<lower=0> seed_mean;
  real<lower=0> relative_seed;
  real<lower=0> excess;
}
transformed parameters {
  vector[T] R = exp(intercept + walk_sd * cumulative_sum(steps));
  real seed = seed_mean * relative_seed;
}
model {
  vector[L + T] infections = rep_vector(0, L + T);
  infections[L + 1 : L + 6] = rep_vector(seed, 6);
  for (t in 7 : T) {
    infections[L + t] = R[t] * dot_product(reversed_generation, infections[t : L + t - 1]);
  }
  vector[T - 1] means = infections[L + 1 : L + T - 1] + infections[L : L + T - 2]
                        + infections[L - 1 : L + T - 3] + infections[L - 2 : L + T - 4];
  cases ~ neg_binomial_2(means / 4, 10 + excess);
  intercept ~ normal(log(2), 0.2);
  walk_sd ~ normal(0, 0.01);
  steps ~ std_normal();
  seed_mean ~ exponential(0.03);
  relative_seed ~ exponential(1);
  excess ~ normal(0, 5);
}
