"""From a Pyomo model to sparse matrices, and the two operations that methods need.

``compile_problem`` gives a ``Model``; ``Model.scenarios`` fills in its coefficients for a sample; and
``Model.solver`` gives an object with ``costs`` (g(x̂, ξ) for every scenario) and ``saa`` (a weighted
sample average approximation). Everything here minimises: a maximisation is negated when it is read.
"""
