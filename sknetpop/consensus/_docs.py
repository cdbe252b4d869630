ESTIMATOR_DOC = "{run}"
