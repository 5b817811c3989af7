import dataclasses
import json

import pytest
from matplotlib.figure import Figure

import stochuq as sq
from stochuq.results.base import number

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
