"""Why a gap is as it is, and whether more rows would narrow it. Nothing here changes an interval.

``optima`` does the few solves, ``findings`` and ``rows_needed`` turn them into what a result says, and ``tasks`` joins
them to each kind of method.
"""
