"""Hierarchical Bayesian models of calls, time and success, in NumPyro or brms."""
