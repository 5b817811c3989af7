"""Problems with three or more stages.

``trees`` solves the extensive form of a scenario tree. The other modules serve stochastic dual dynamic programming:
``splitting`` turns the compiled matrices into one ``stage`` each, ``program`` solves a stage under its ``cuts``,
with ``pivoting`` for many small ones at once, ``passes`` finds the cuts, and ``policy`` prices their decisions.
"""
