"""Several candidates on the same scenarios.

Start with ``run``, which puts the steps in order: ``pricing`` and ``policies`` give each candidate's cost in each
scenario, ``verdicts`` turns those into intervals and the set that could be best, and ``doubts`` checks their level.
"""
