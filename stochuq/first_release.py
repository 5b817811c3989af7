"""A run folder that the first release began goes on by that release's rules, so that its saved work keeps its meaning.

Its intervals are then the ones that it stored. They are still diagnosed, as those of a method without allowances.
"""

from contextvars import ContextVar

first_release_rules = ContextVar("first_release_rules", default=False)  # as its graph is built, and in its tasks
