"""Problems with three or more stages.

``trees`` solves the extensive form of a scenario tree. The other modules serve stochastic dual dynamic programming:
``splitting`` turns the compiled matrices into one ``stage`` each, ``program`` solves a stage under its ``cuts``,
``passes`` finds the cuts, and ``policy`` prices the decisions that they lead to.
"""
