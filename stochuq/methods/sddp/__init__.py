"""Stochastic dual dynamic programming, for linear problems whose stages are independent.

Start with ``certificate``, which puts the steps in order: ``horizon`` splits the problem into stages, ``training``
finds cuts, ``lower_bounds`` says what they prove of the true problem, and ``simulation`` prices their policy.
"""
