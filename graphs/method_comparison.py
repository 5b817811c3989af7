"""Coverage of the optimal value by the methods that do not smooth (the dissertation's Tables 5.12 to 5.15).

``--set as_published=false`` measures the corrected forms, and ``--set tables=5.12 --set methods=subsampling`` a part.
"""

from itertools import product

from _studies import table, trials

# Table: (case, its values of N, the trials for each value of B). The slow extended bootstrap has only the first B.
TABLES = {
    "5.12": ("schultz", (40, 80), {100: 100, 500: 100}),
    "5.13": ("schultz-tie", (40, 80), {100: 100, 500: 100}),
    "5.14": ("cvar", (300, 600), {100: 100, 1000: 40}),
    "5.15": ("farmer-no-cv", (30, 60), {100: 200, 1000: 50}),
}
METHODS = {
    "bootstrap, normal": {"method": "bootstrap", "interval": "normal"},
    "bootstrap, basic": {"method": "bootstrap", "interval": "basic"},
    "bagging with replacement": {"method": "bagging", "replace": True},
    "bagging without replacement": {"method": "bagging", "replace": False},
    "subsampling": {"method": "subsampling"},
    "extended": {"method": "extended-bootstrap"},
}


def graph(seed, quick=False, as_published=True, tables="5.12,5.13,5.14,5.15", methods="", n_trials=None):
    studies = {}
    for name in str(tables).split(","):
        case, sizes, counts = TABLES[name]
        for (label, options), n, count in product(METHODS.items(), sizes, counts):
            unwanted = (methods and options["method"] not in methods.split(",")) or (quick and n != sizes[0])
            if unwanted or ((quick or label == "extended") and count != min(counts)):
                continue
            shares = (0.4, 0.6, 0.8)[: 1 if quick else 3] if options["method"] in ("bagging", "subsampling") else [0]
            for k in (round(share * n) or None for share in shares):
                studies[name, case, label, n, count, k] = trials(
                    case,
                    n_samples=n,
                    n_resamples=10 if quick else count,
                    subsample_size=k,
                    n_trials=2 if quick else n_trials or counts[count],
                    as_published=as_published,
                    rng=seed,
                    **options,
                )
    return studies


def report(results):
    return {"method_comparison.csv": table(results, ["table", "problem", "method", "N", "B", "k"], "optimal_value")}
