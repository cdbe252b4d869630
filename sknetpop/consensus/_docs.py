"""The docstring of ConsensusEstimator."""

ESTIMATOR_DOC = """Find the observation that all others are noisy copies of, and learn the noise.

    A copy can lose, replace, swap, insert and repeat entries, shuffle a path, and lose or insert
    whole paths. The rate of each is learned, with a noise level for each observation and a rate of
    loss for each entry. Use it for repeats of one thing, such as transcripts, reads, or runs of a
    procedure. See :doc:`/consensus` for the model and its limits.

    Parameters
    ----------
    ordered : bool, default=True
        Whether the order of an observation's paths matters. The order within a path always does.
    vertices : sequence of labels, or int, optional
        All labels that an entry can take. The default is those in the training data.
    algorithm : {{"auto", "map"}}, default="auto"
        The inference method. "auto" draws from the posterior. "map" only searches for the best mode
        and rates. That is hundreds of times faster and a little less accurate, and the settings of
        the chains do not apply. It gives the same result each time, also with no ``random_state``.
    n_chains : int, default=4
        The number of chains.
    n_draws : int, default=500
        The number of draws kept from each chain.
    n_warmup : int, default=200
        The number of warm-up iterations in each chain. The chains start from the best results of
        ``1 + n_warmup // 50`` searches.
    {run}

    Attributes
    ----------
    mode_ : list of tuples
        The likeliest mode, which is the commonest draw. If no draw has a share of 5%, it is the
        Fréchet median of the draws, which takes a majority vote at each uncertain position.
    mode_support_ : list of ndarray
        For each path of ``mode_``, the probability that each of its entries is in the true mode.
        With "map" it takes all other entries and the rates as known, and so tends to be higher.
    rates_ : Bunch
        The mean rates over all noise levels. ``lost``, ``replaced`` and ``swapped`` are shares of
        the mode's entries. ``inserted`` is the number of entries added in each space between them,
        and ``repeated`` the share of those that repeat the entry before. ``shuffled`` and
        ``path_lost`` are shares of the mode's paths, and ``path_inserted`` is the number of paths
        added to an observation. A replacement can happen to restore the same label.
    noise_ : ndarray of shape (len(X),)
        The factor by which each training observation multiplies the odds of every edit. It is 1 at
        the middle level, and NaN for an observation of weight 0.
    mode_probability_ : float
        The share of draws that equal ``mode_``. Not set by "map".
    mode_draws_ : list of lists of observations
        The draws of the mode, indexed by chain and then by draw. Not set by "map".
    rate_draws_ : Bunch
        For each rate, its draws as an array of shape (n_chains, n_draws). Not set by "map".
    vertices_ : ndarray
        The labels, in the order of the columns of ``predict_proba``.
    n_observations_ : int
        The number of training observations of positive weight.
    diagnostics_ : Bunch
        ``r_hat``, ``ess``, ``problems`` and ``converged``, as in :ref:`convergence`. If
        ``converged`` is False, ``fit`` issues a ``ConvergenceWarning`` that says what to change.

    Examples
    --------
    >>> from sknetpop import ConsensusEstimator
    >>> typed = ["the cat sat on a mat", "the cat sat on the mat", "a cat sat on the mat",
    ...          "the cat on the mat", "the cat sat sat on the hat"]
    >>> model = ConsensusEstimator(random_state=0).fit([[text.split()] for text in typed])
    >>> model.mode_
    [('the', 'cat', 'sat', 'on', 'the', 'mat')]
    >>> model.predict([[("the", "cat", None, "on", "the", "mat")]])
    [[('the', 'cat', 'sat', 'on', 'the', 'mat')]]
    """
