"""The constants of ``_parameters.pxd``, for Python."""

#: The name of each parameter, in the order of an array of log parameters.
PARAMETERS = tuple([parameter.name.lower() for parameter in Parameter])
#: The parameters that are rates, and not spreads.
RATES = PARAMETERS[:<int> NOISE_SPREAD]
LEVEL_SCORES = tuple([level_score(level) for level in range(N_LEVELS)])
MAX_LOG_PARAMETER = max_log_parameter
MAX_LOG_SPREAD = max_log_spread
LEAST_CHANCE = least_chance

assert len(PARAMETERS) == N_PARAMETERS
