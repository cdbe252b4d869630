"""Null models of one network, and the tests that draw from them."""
