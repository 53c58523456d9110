"""Particular studies: the benchmark's suite, and the paper's experiments."""
