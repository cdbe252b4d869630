"""The PAPER model, which infers the roots and communities of one network."""
