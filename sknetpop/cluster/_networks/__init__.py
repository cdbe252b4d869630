"""The mixture of noisy copies of binary graphs."""
