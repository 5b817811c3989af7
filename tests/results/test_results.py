import dataclasses
import json
from itertools import pairwise
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import stochuq as sq
from stochuq.results.base import Interval, number
from stochuq.results.explanation import Explanation, Loss
from stochuq.results.stages import Bounds, Fan, SddpReport

STORED = Path(__file__).parents[1] / "format1"
FARMER = sq.load_problem("farmer")
MAKERS = {
    "gap": lambda: sq.gap(FARMER, n_samples=20, method="bagging", n_resamples=20, rng=0),
    "smoothed": lambda: sq.gap(FARMER, n_samples=20, method="smoothed-bagging", n_resamples=20, rng=0),
    "coverage": lambda: sq.coverage(FARMER, "reference", n_samples=9, n_resamples=9, n_trials=2, n_truth_samples=100),
    "evaluate": lambda: sq.evaluate(FARMER, "reference", method="sm-ais", budget=80, n_integration=64, rng=0),
    "mrp": lambda: sq.gap(FARMER, n_samples=5, n_replications=3, rng=0),
    "sequential": lambda: sq.sequential(FARMER, epsilon=5000, n_samples=10, rng=0),
    "gave up": lambda: sq.sequential(FARMER, epsilon=1, n_samples=10, max_iterations=1, rng=0),
    "compare": lambda: sq.compare(FARMER, ["reference", "mean", "foresight"], n_samples=8, track="dumped", rng=0),
    "solve": lambda: sq.solve(FARMER, n_samples=5, rng=0),
}


@pytest.fixture(scope="module", params=MAKERS)
def result(request):
    return MAKERS[request.param]()


def test_json_round_trip(result, tmp_path):
    (tmp_path / "result.json").write_text(result.to_json())
    assert sq.load_result(tmp_path / "result.json") == type(result).from_json(result.to_json()) == result
    assert {"format", "method", "sense", "seed", "confidence_level", "xhat", "warnings"} <= set(result.to_dict())


def test_a_later_format_is_refused(result):
    with pytest.raises(sq.InputError, match="format 2"):
        type(result).from_json(json.dumps(result.to_dict() | {"format": 2}))


def test_results_are_frozen(result):
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.seed = 1


def test_users_text_stays_text(result):
    hostile = dataclasses.replace(result, xhat={"<script>$_$": 1.0}, warnings=("<img src=x>",))
    if isinstance(result, sq.CompareResult):
        first = dataclasses.replace(result.candidates[0], name="<script>$_$")
        hostile = dataclasses.replace(hostile, candidates=(first, *result.candidates[1:]), baseline=first.name)
    page = hostile._repr_html_()
    assert "&lt;script&gt;" in page
    assert "<script" not in page
    assert "<img" not in page
    assert hostile.plot()._repr_png_().startswith(b"\x89PNG")


def test_a_plot_goes_into_the_users_axes_and_leaves_the_others_alone(result):
    figure = Figure()
    own, other = figure.subplots(1, 2)
    assert result.plot(ax=own) is figure
    assert own.has_data()
    assert own.get_title()
    assert (figure.axes, other.has_data(), figure.texts) == ([own, other], False, [])
    with pytest.raises(sq.InputError, match="one Matplotlib Axes"):
        result.plot(ax=[own, other])


def test_frames_and_plots(result):
    assert len(result.to_frame()) > 0
    assert all(panel.get_xlabel() for panel in result.plot().axes)


@pytest.mark.parametrize(
    ("value", "resolution", "shown"),
    [(-151631.34, 7000, "-151,631"), (5.18, 2.1, "5.18"), (-1e-7, 1, "0.00"), (30, 0, "30"), (1.5e-14, 0, "1.5e-14")],
)
def test_numbers_show_the_digits_that_matter(value, resolution, shown):
    assert number(value, resolution) == shown


def stored(kind, **changes):
    return dataclasses.replace(sq.load_result(STORED / f"{kind}.json"), **({"warnings": ()} | changes))


def drawn(result):
    figure = result.plot()
    figure.draw_without_rendering()
    return figure.axes


def test_the_worst_scenarios_are_named_above_the_bars_with_no_input_cut_in_two():
    label = "draw 19 (bonds=0.03903, property=0.2702, shares=0.1123)"
    losses = Explanation(scenarios=(Loss(label, 120, 0.1),) * 3, losses=(*[120.0] * 95, *[-200.0] * 5))
    panel = drawn(stored("gap", explanation=losses, replications=None, density_fit=None))[-1]
    (text,) = panel.texts
    assert text.get_text().endswith("draw 19: 120")
    assert text.get_window_extent().y0 > panel.transData.transform((0, 120))[1]


def test_warnings_take_no_room_from_the_panels():
    plain, warned = (drawn(stored("solve", warnings=texts))[0] for texts in [(), ("Take care. " * 20,) * 3])
    assert warned.bbox.height == pytest.approx(plain.bbox.height, rel=0.1)


@pytest.mark.parametrize("margin", [0.0002, 0.02])
def test_the_ticks_of_a_narrow_interval_do_not_overlap(margin):
    value = Interval(19468.3404, 19468.3404 - margin, 19468.3404 + margin)
    panel = drawn(stored("gap", optimal_value=value, candidate_value=value))[1]
    assert not any(a.overlaps(b) for a, b in pairwise(one.get_window_extent() for one in panel.get_xticklabels()))


@pytest.mark.parametrize(("method", "margin", "shown"), [("exact", 2e-4, 0), ("exact", 0.02, 2), ("mc", 2e-4, 2)])
def test_only_an_exact_value_hides_ends_that_differ_by_round_off(method, margin, shown):
    value = Interval(19468.3404, 19468.3404 - margin, 19468.3404 + margin)
    _, [[_, estimate, *ends]] = stored("evaluate", method=method, candidate_value=value)._table()
    assert sum(end != estimate for end in ends) == shown


def test_sddp_says_where_a_tracked_variable_is_shown():
    report = SddpReport(3, 1, 200, True, False, (Bounds(1.0),), (Fan("stock[*]", (2,), ((0, 0, 1, 2, 3),)),))
    assert "--plot" in repr(stored("gap", sddp=report, options={"track": ["stock[*]"]}))
    assert "--plot" not in repr(stored("gap", sddp=report, options={}))
