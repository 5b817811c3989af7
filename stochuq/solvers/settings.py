"""Which solver to use, and when it may stop."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from stochuq.errors import InputError, check_number, spelling
from stochuq.solvers import highs_options

HIGHS = "highs"

# Each family's own names for the time limit and the relative MIP gap.
_OPTION_NAMES = {
    "highs": ("time_limit", "mip_rel_gap"),
    "glpk": ("tmlim", "mipgap"),
    "cbc": ("seconds", "ratioGap"),
    "scip": ("limits/time", "limits/gap"),
    "gurobi": ("TimeLimit", "MIPGap"),
    "cplex": ("timelimit", "mipgap"),
    "xpress": ("maxtime", "miprelstop"),
    "ipopt": ("max_cpu_time", None),
}
# And for the absolute gap, in the families that still report their bound after stopping at it.
_ABSOLUTE_GAPS = {"highs": "mip_abs_gap", "scip": "limits/absgap", "gurobi": "MIPGapAbs"}

TINY_LIMIT = 1e-4
_TINY_LIMITS = (
    f"The limits that the inputs set are all below {TINY_LIMIT:g}, and a solver may miss a limit by 1e-07. So these "
    "values may be wrong, and none is certified. Measure the quantities in smaller units, so that they are near 1."
)
WIDEST_COSTS_FOR_GLPK = 1e9
_WIDE_COSTS = (
    f"The largest cost is over {WIDEST_COSTS_FOR_GLPK:g} times the smallest, and GLPK may then overlook the small "
    "ones. So these values may be wrong, and none is certified. Lower the largest penalty, or use HiGHS."
)


@dataclass(frozen=True)
class Settings:
    """One solve may stop after ``time_limit`` seconds, or within the relative ``mip_gap``."""

    time_limit: float = math.inf
    mip_gap: float = 1e-6
    solver: str = HIGHS
    options: dict[str, Any] = field(default_factory=dict)
    shortcuts: bool = True  # until a check finds one of them wrong
    has_tiny_limits: bool = False  # which the compiler finds out
    has_wide_costs: bool = False  # likewise, for a solver that they mislead

    @classmethod
    def of(cls, time_limit: Any = None, mip_gap: Any = None, solver: Any = None, options: Any = None) -> "Settings":
        """Check what the user gave, and that the solver is installed."""
        if mip_gap is not None and mip_gap != 0:
            check_number("mip_gap", mip_gap, 0)
        if not isinstance(options or {}, Mapping):
            raise InputError(f"solver_options must map option names to values, not be a {type(options).__name__}.")
        settings = cls(
            cls.time_limit if time_limit is None else check_number("time_limit", time_limit, 0),
            cls.mip_gap if mip_gap is None else float(mip_gap),
            HIGHS if solver is None else str(solver).strip().lower(),
            dict(options or {}),
        )
        settings.check_installed()
        settings.native_options()
        return settings

    def check_installed(self) -> None:
        if self.solver == HIGHS:
            highs_options.check_options(self.options)
            return
        import pyomo.environ as pyo

        from stochuq.solvers.pyomo_lock import exclusive_and_quiet

        with exclusive_and_quiet():
            if not pyo.SolverFactory(self.solver).available(exception_flag=False):
                raise InputError(
                    f"Pyomo cannot find the solver '{self.solver}'. Install it, on every worker too, or leave out "
                    "solver (--solver) to use HiGHS."
                )

    @property
    def passed_options(self) -> dict[str, Any]:
        """The user's options, without those that would make HiGHS crash or answer another question."""
        return highs_options.passed_on(self.options) if HIGHS in self.solver else self.options

    @property
    def is_trustworthy(self) -> bool:
        """Whether the solver's tolerances are tight enough, for this model, that its bounds count as proven."""
        if self.has_tiny_limits or self.has_wide_costs:
            return False
        return HIGHS not in self.solver or not highs_options.loose_tolerances(self.options)

    def warnings(self) -> list[str]:
        found = highs_options.option_warnings(self.options) if HIGHS in self.solver else []
        if self.has_tiny_limits:
            found = [*found, _TINY_LIMITS]
        return [*found, _WIDE_COSTS] if self.has_wide_costs else found

    @property
    def allows_decomposition(self) -> bool:
        """The user's options speak of whole programs, which decomposition never solves."""
        return not self.options

    def stopping_within(self, gap: float) -> "Settings":
        """For one solve through Pyomo that may stop at this absolute gap. The user's own option comes first."""
        names = [name for family, name in _ABSOLUTE_GAPS.items() if family in self.solver]
        return replace(self, options=dict.fromkeys(names, gap) | self.options) if gap else self

    def stopping_after(self, seconds: float) -> "Settings":
        """For one solve through Pyomo. A solver whose option for the time is not known cannot be stopped."""
        name = next((names[0] for family, names in _OPTION_NAMES.items() if family in self.solver), None)
        if name is None or seconds >= min(self.time_limit, float(self.options.get(name, math.inf))):
            return self
        return replace(self, time_limit=seconds, options={k: v for k, v in self.options.items() if k != name})

    def changed(self) -> dict[str, Any]:
        """What differs from the defaults, under the names that the user gives it."""
        given = vars(replace(self, has_tiny_limits=False, has_wide_costs=False))
        found = {"solver_options" if name == "options" else name: value for name, value in given.items()}
        usual = vars(Settings()).values()
        return {name: value for (name, value), default in zip(found.items(), usual, strict=True) if value != default}

    def native_options(self) -> dict[str, Any]:
        """The options, with the limits under the solver's own names."""
        family = next((name for name in _OPTION_NAMES if name in self.solver), None)
        names, native = _OPTION_NAMES.get(family or "", (None, None)), {}
        for option, name in zip(("time_limit", "mip_gap"), names, strict=True):
            if option in self.changed() and name is None:
                raise InputError(
                    f"stochuq does not know what {self.solver} calls {spelling(option)}. Give the solver's own option "
                    "in solver_options (--solver-option)."
                )
            if option in self.changed() and name:
                value = getattr(self, option)
                native[name] = math.ceil(value) if name in ("tmlim", "maxtime") else value
        if family in ("highs", "gurobi", "cplex", "xpress"):  # the others' own default gap is zero
            native[str(names[1])] = self.mip_gap
        if family == "glpk":
            native["nopresol"] = ""  # its presolver treats a bound that is out by under 0.001 as met
        return native | self.passed_options
