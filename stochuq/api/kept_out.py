"""Keep the rows that found a candidate out of its assessment, or say that they could not be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochuq.arrays import Ints
from stochuq.errors import InputError, check_number, listing, spelling
from stochuq.methods.diagnosis import autocorrelation_doubts, copy_doubts
from stochuq.methods.rows import MIN_ROWS
from stochuq.problem.candidate import Contender, OfTheMean
from stochuq.problem.provenance import fingerprint, shares_rows
from stochuq.problem.sample import Sample
from stochuq.results.certificates import doubt
from stochuq.results.gap import Split
from stochuq.stats.streams import Purpose, stream


def split_rows(n: int, first: int, seed: int | None) -> tuple[Ints, Ints]:
    """The rows that find a candidate, and those that assess it.

    The split is random, since a table may be sorted. A time series, with no seed, is cut in two.
    """
    order = np.arange(n) if seed is None else stream(seed, Purpose.SPLIT).permutation(n)
    return np.sort(order[:first]), np.sort(order[first:])


def count_for_candidate(n: int, fraction: float | None) -> int:
    share = 0.5 if fraction is None else check_number("candidate_fraction", fraction, 0, 1)
    return max(1, int(share * n))


@dataclass(frozen=True)
class Apart:
    """The rows that assess the candidates. ``reused`` names those that were found on these very rows."""

    sample: Sample
    contenders: tuple[Contender, ...]
    split: Split | None
    reused: list[str]
    table_doubts: list[str]

    def warnings(self) -> list[str]:
        return [*self._reuse_doubts(), *self.table_doubts]

    def _reuse_doubts(self) -> list[str]:
        if not self.reused:
            return []
        subject = f"{listing(self.reused)} {'were' if len(self.reused) > 1 else 'was'}"
        subject = subject if len(self.contenders) > 1 else "the candidate was"
        return [
            doubt(
                f"{subject} found on these same rows, or on many of them, and so will look better here than elsewhere",
                "Use other rows, or a candidate that gap found on a part of this table, whose rows are then kept out.",
            )
        ]


def keep_apart(data: Sample, contenders: Sequence[Contender], fraction: float | None, seed: int | None) -> Apart:
    """The rows of a split by ``gap`` are known, and 'mean' takes those or a part of its own. A series has no seed."""
    known = {one.name: rows for one in contenders if (rows := _rows_behind(one, data, seed is None)) is not None}
    used = np.unique(np.concatenate([np.empty(0, dtype=int), *known.values()]))
    has_mean = any(isinstance(one.xhat, OfTheMean) for one in contenders)
    if fraction is not None and (known or not has_mean):
        reason = "since other rows are kept out already, and 'mean' takes those" if has_mean else "without 'mean'"
        raise InputError(f"{spelling('candidate_fraction')} is not used {reason}.")
    if has_mean and not known:
        used = split_rows(len(data), count_for_candidate(len(data), fraction), seed)[0]
    rest = data.take(np.setdiff1d(np.arange(len(data)), used)) if len(used) else data
    if len(rest) < MIN_ROWS:
        left = f"{len(rest)} once the {len(used):,} that find a candidate are kept out" if len(used) else len(rest)
        raise InputError(f"Too few rows: an interval needs at least {MIN_ROWS}, and the data has {left}.")

    marked = [one for one in contenders if isinstance(one.found_on, str) and one.name not in known]
    reused = [one.name for one in marked if any(shares_rows(t.values, str(one.found_on)) for t in {data, rest})]
    mean = OfTheMean(data.take(used))
    settled = tuple(replace(one, xhat=mean) if isinstance(one.xhat, OfTheMean) else one for one in contenders)
    if not len(used):
        return Apart(rest, settled, None, reused, copy_doubts(data))
    doubts = [*copy_doubts(data), *([] if seed is None else _order_doubts(data))]
    return Apart(rest, settled, Split(len(used), len(rest), fingerprint(data.values)), reused, doubts)


def _order_doubts(data: Sample) -> list[str]:
    """The costs in a random part of the rows would not show their order, so the inputs of all are looked at."""
    return autocorrelation_doubts({"the inputs": data.overall_level()})


def _rows_behind(contender: Contender, data: Sample, is_series: bool) -> Ints | None:
    """Those that found it, if its split of this table gives them again. In a series they must be the first."""
    split = contender.split
    if split is None or split.count >= len(data):
        return None
    tried = (split_rows(len(data), split.count, seed)[0] for seed in ([None] if is_series else [split.seed, None]))
    return next((rows for rows in tried if fingerprint(data.values[rows]) == split.fingerprint), None)
