"""Folders of MPS or LP files, and PySP's folders, against extensive forms that are written out here."""

import json
import textwrap

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize

import stochuq as sq
from stochuq.compiler.matrix_build import MatrixBuild

KIOSK = "min\n cost: x + 3 y\nst\n need: x + y >= {}\nbounds\n x <= 10\nend\n"


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(textwrap.dedent(text))
    return folder


def side_file(probability, **nodes):
    tree = {node: {"condProb": 1.0, "nonAnts": names} for node, names in nodes.items()}
    return json.dumps({"scenarioData": {"scenProb": probability}, "treeData": {"nodes": tree}})


def kiosks(*demands, probabilities=(), text=KIOSK):
    files = {f"s{k}.lp": text.format(demand) for k, demand in enumerate(demands)}
    return files | {f"s{k}_nonants.json": side_file(p, ROOT=["x"]) for k, p in enumerate(probabilities)}


def test_files_alone_are_equally_likely_and_the_result_says_so(tmp_path, command):
    done = command("solve", write(tmp_path, kiosks(2, 2, 2, 6)), "--first-stage", "x", "--json")
    result = json.loads(done.stdout)
    assert (result["value"], result["xhat"], result["method"]) == (pytest.approx(5), {"x": pytest.approx(2)}, "exact")
    assert "4 scenarios, 's0.lp', 's1.lp', 's2.lp', 's3.lp', were taken to be equally likely" in result["warnings"][0]


def test_files_name_their_scenarios_and_can_be_taken_as_a_sample(tmp_path):
    demands = np.random.default_rng(0).uniform(0, 10, 24).round(3)
    problem = sq.load_problem(write(tmp_path, kiosks(*demands)), first_stage="x")
    worst = sq.gap(problem, {"x": 1}).explanation.scenarios[0].label
    assert demands[int(worst[1:-3])] >= sq.solve(problem).xhat["x"]

    options = {"method": "adjusted-bootstrap", "n_resamples": 50, "rng": 0}
    as_files, as_table = (sq.gap(problem, {"x": 1}, data=data, **options) for data in (None, demands))
    assert as_files.gap == as_table.gap
    assert sq.gap(problem, sq.solve(problem), **options).reused_rows


def test_the_inputs_are_the_numbers_that_differ_and_not_the_scenarios_number(tmp_path):
    problem = sq.load_problem(
        write(tmp_path, kiosks(6, 2, probabilities=[0.25, 0.75], text=KIOSK.replace(">=", "- z =")))
    )
    assert (problem.columns, isinstance(problem.build, MatrixBuild)) == (("need",), True)
    assert [part.tolist() for part in problem.distribution.atoms()] == [[[6], [2]], [0.25, 0.75]]
    result = sq.gap(problem, {"x": 6}, method="exact")
    assert (result.gap.estimate, result.warnings) == (pytest.approx(1), ())


def ragged_scenario(rng, k, own_names):
    """An LP file that lacks its zeros, in an order of its own, and its arrays."""
    matrix = np.hstack([rng.integers(0, 3, (3, 5)) * (rng.random(5) < 0.7), np.eye(3)])
    cost = np.r_[rng.integers(-2, 3, 5) * matrix[:, :5].any(axis=0), 9, 9, 9]
    senses, rhs = rng.choice(["<=", ">=", "=", ""], 3), rng.integers(0, 9, 3)
    upper = np.r_[4, 4, np.where(cost[2:5] < 0, 3, rng.choice([2, np.inf], 3)), [np.inf] * 3]
    whole = np.r_[False, True, rng.random(3) < 0.15, [False] * 3]
    matrix[:, 5:] *= np.where(senses == "<=", -1, 1)
    matrix[senses == "=", :2] = 0
    names = ["x(0)", "x(1)", *(f"y{j}" + f"_of_{k}" * own_names for j in range(6))]
    used = [j for j in rng.permutation(8) if cost[j] or matrix[senses != "", j].any() or (j < 2 and k == 0)]

    def total(row):
        return " ".join(f"{row[j]:+} {names[j]}" for j in used if row[j])

    rows = [f"r{i}: {total(matrix[i])} {senses[i]} {rhs[i]}" for i in rng.permutation(3) if senses[i]]
    bounds, integers = [f"{names[j]} <= {upper[j]}" for j in used], [names[j] for j in used if whole[j]]
    text = "\n".join(["min", f"{total(cost)} + {k}", "st", *rows, "bounds", *bounds, "general", *integers, "end"])
    limits = np.where(np.isin(senses, [">=", "="]), rhs, -np.inf), np.where(np.isin(senses, ["<=", "="]), rhs, np.inf)
    return text, (cost, matrix, *limits, upper, whole)


def extensive_optimum(arrays, weights):
    cost, matrix, low, high, upper, whole = map(np.array, zip(*arrays, strict=True))
    cost = cost * weights[:, None]
    joined = np.hstack([np.vstack(matrix[:, :, :2]), linalg.block_diag(*matrix[:, :, 2:])])
    found = optimize.milp(
        np.r_[cost[:, :2].sum(axis=0), cost[:, 2:].ravel()],
        constraints=(joined, low.ravel(), high.ravel()),
        bounds=(0, np.r_[4, 4, upper[:, 2:].ravel()]),
        integrality=np.r_[0, 1, whole[:, 2:].ravel()],
        options={"mip_rel_gap": 0},
    )
    return found.fun + weights @ np.arange(len(weights))


@settings(max_examples=settings().max_examples // 2)
@given(st.integers(0, 10**6), st.booleans())
def test_files_that_differ_in_their_rows_and_columns_give_the_extensive_forms_optimum(
    tmp_path_factory, seed, own_names
):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(rng.integers(2, 7)))
    texts, arrays = zip(*(ragged_scenario(rng, k, own_names) for k in range(len(weights))), strict=True)
    files = {f"s{k}.lp": text for k, text in enumerate(texts)}
    files |= {f"s{k}_nonants.json": side_file(p, ROOT=["x(0)", "x(1)"]) for k, p in enumerate(weights)}
    problem = sq.load_problem(write(tmp_path_factory.mktemp("ragged"), files))
    assert isinstance(problem.build, MatrixBuild)
    assert sq.solve(problem).value == pytest.approx(extensive_optimum(arrays, weights), abs=1e-4)


def test_no_density_is_fitted_between_a_limit_and_none(tmp_path):
    files = kiosks(2, 3, 6) | {"free.lp": KIOSK.format(4).replace("x <= 10", "")}
    problem = sq.load_problem(write(tmp_path, files), first_stage="x")
    with pytest.raises(sq.InputError, match="scenario's number"):
        sq.gap(problem, {"x": 3}, method="smoothed-bagging", n_samples=20, rng=0)


def test_quadratic_files_are_solved_whole(tmp_path):
    text = "min\n [ 2 x ^ 2 + 2 y ^ 2 ] / 2\nst\n x + y = {}\nbounds\n y free\nend"
    problem = sq.load_problem(write(tmp_path, kiosks(2, 6, probabilities=[0.75, 0.25], text=text)))
    assert (sq.solve(problem).value, problem.origin.traceable) == (
        pytest.approx(1.5**2 + 0.75 * 0.25 + 0.25 * 4.5**2),
        False,
    )


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        (kiosks(2, 6), {}, "Name the variables .* \\(--first-stage\\)"),
        (kiosks(2, 6), {"first_stage": "z"}, "'z', which is not a variable"),
        (kiosks(2, 6), {"first_stage": "x", "sense": "maximize"}, "s0.lp says to minimize"),
        (kiosks(2, 6), {"first_stage": "x", "size": 3}, "take no options .* so not 'size'"),
        (kiosks(2, 6, probabilities=[0.5, 0.4]), {}, "sum to 0.9, not 1"),
        (kiosks(2, 6, probabilities=[1.5, -0.5]), {}, "numbers from 0 to 1"),
        (kiosks(2, 6, probabilities=[1]), {}, "lacks 's1_nonants.json'"),
        (kiosks(2, probabilities=[0.5, 0.5]), {}, "no MPS or LP file, for 's1'"),
        (kiosks(2, 6, probabilities=[0.5, 0.5]), {"first_stage": "y"}, "differs from the side files"),
        (
            kiosks(2, 6, probabilities=[0.5]) | {"s1_nonants.json": side_file(0.5, ROOT=["y"])},
            {},
            "only one of them has",
        ),
        (kiosks(2, 6, probabilities=[0.5]) | {"s1_nonants.json": "[]"}, {}, "must give a number as scenProb"),
        (kiosks(2) | {"t.lp": KIOSK.format(6).replace("min", "max")}, {"first_stage": "x"}, "the other maximised"),
        (
            kiosks(2) | {"t.lp": KIOSK.format(6).replace("end", "general\n x\nend")},
            {"first_stage": "x"},
            "in some scenarios only",
        ),
    ],
)
def test_a_folder_that_is_in_doubt_is_refused(tmp_path, files, options, message):
    with pytest.raises(sq.InputError, match=message):
        sq.load_problem(write(tmp_path, files), **options)


# Stock is bought in three stages, at 1, 1.5 and 4, for needs that add up. Only the dry node has two children.
STORE = """
    import pyomo.environ as pyo

    model = pyo.AbstractModel()
    model.need = pyo.Param([2, 3])
    model.buy = pyo.Var([1, 2, 3], ["a"], bounds=(0, None))
    model.met = pyo.Constraint([2, 3], rule=lambda m, t: sum(m.buy[s, "a"] for s in range(1, t + 1)) >= m.need[t])
    model.cost = pyo.Expression([1, 2, 3], rule=lambda m, t: {1: 1, 2: 1.5, 3: 4}[t] * m.buy[t, "a"])
    model.total = pyo.Objective(rule=lambda m: sum(m.cost.values()))
"""
TREE = """
    set Stages := S1 S2 S3 ;
    set Nodes := root dry wet low high flood ;
    param NodeStage := root S1 dry S2 wet S2 low S3 high S3 flood S3 ;
    set Children[root] := dry wet ;
    set Children[dry] := low high ;
    set Children[wet] := flood ;
    param ConditionalProbability := root 1.0 dry 0.4 wet 0.6 low 0.5 high 0.5 flood 1 ;
    set Scenarios := Low High Flood ;
    param ScenarioLeafNode := Low low High high Flood flood ;
    set StageVariables[S1] := buy[1,*] ;
    set StageVariables[S2] := buy[2,*] ;
    set StageVariables[S3] := buy[3,*] ;
    param StageCost := S1 cost[1] S2 cost[2] S3 cost[3] ;
"""
NEEDS = {"Low": (3, 4), "High": (3, 10), "Flood": (1, 2)}
STORE_OPTIMUM = 2 + 0.4 * 1.5 * 8
BY_SCENARIO = {f"{name}.dat": f"param need := 2 {a} 3 {b} ;" for name, (a, b) in NEEDS.items()}
PYSP = {"ReferenceModel.py": STORE, "ScenarioStructure.dat": TREE, **BY_SCENARIO}
BY_NODE = {"root": "", "dry": "2 3", "wet": "2 1", "low": "3 4", "high": "3 10", "flood": "3 2"}
CALLBACK = f"""
    def pysp_instance_creation_callback(scenario_name, node_names):
        assert node_names[0] == "root"
        print("making", scenario_name)
        return model.create_instance({{None: {{"need": dict(zip([2, 3], {NEEDS}[scenario_name]))}}}})
"""
GRAPH = """
    def pysp_scenario_tree_model_callback():
        import networkx

        graph = networkx.DiGraph()
        graph.add_node("root", variables=["buy[1,a]"])
        graph.add_nodes_from(["dry", "wet"], variables=["buy[2,*]"])
        graph.add_weighted_edges_from([("root", "dry", 0.4), ("root", "wet", 0.6), ("wet", "Flood", 1)])
        graph.add_weighted_edges_from([("dry", "Low", 0.5), ("dry", "High", 0.5)])
        return graph
"""


@pytest.mark.parametrize(
    ("files", "model", "warning"),
    [
        (PYSP, "", None),
        (PYSP | {"ScenarioStructure.dat": "\ufeff" + TREE.replace("\n", "\r\n")}, "ReferenceModel.py", None),
        (
            {"ReferenceModel.py": STORE, "ScenarioStructure.dat": TREE + "param ScenarioBasedData := False ;"}
            | {f"{node}.dat": need and f"param need := {need} ;" for node, need in BY_NODE.items()},
            "ScenarioStructure.dat",
            None,
        ),
        ({"ReferenceModel.py": STORE + CALLBACK, "ScenarioStructure.dat": TREE}, "", None),
        ({"ReferenceModel.py": STORE + GRAPH + CALLBACK.replace("(scenario_name,", "(tree, scenario_name,")}, "", None),
        (PYSP | {"ScenarioStructure.dat": TREE.replace("StageVariables[S2]", "NodeVariables[dry]")}, "", None),
        (PYSP | {"ReferenceModel.py": STORE.replace("model.total", "# ")}, "", "no objective"),
        (PYSP | {"ScenarioStructure.dat": TREE.replace("S3 cost[3]", "S3 cost[2]")}, "", "not the sum"),
        (PYSP | {"ScenarioStructure.dat": TREE.replace("0.5", "0.4995")}, "", "were normalised"),
        ({("models/" if ".py" in name else "data/") + name: text for name, text in PYSP.items()}, "", "was taken from"),
        (
            {("models/" if ".py" in name else "data/") + name: text for name, text in PYSP.items()},
            "data",
            "was taken from",
        ),
    ],
)
def test_each_form_of_a_pysp_folder_gives_the_uneven_trees_optimum(tmp_path, capfd, files, model, warning):
    if "networkx" in files.get("ReferenceModel.py", ""):
        pytest.importorskip("networkx")
    problem = sq.load_problem(write(tmp_path, files) / model)
    result = sq.solve(problem)
    assert (result.value, result.xhat) == (pytest.approx(STORE_OPTIMUM), {"buy[1,a]": pytest.approx(2)})
    assert [warning in said for said in result.warnings] == ([True] if warning else [])
    assert (isinstance(problem.build, MatrixBuild), capfd.readouterr().out) == (True, "")


def test_the_same_tree_as_mpi_sppy_writes_it_has_the_same_optimum_and_exact_gap(tmp_path):
    names = {}
    exec(textwrap.dedent(STORE), names)
    for k, (needs, probability, node) in enumerate(zip(NEEDS.values(), [0.2, 0.2, 0.6], "001", strict=True)):
        instance = names["model"].create_instance({None: {"need": dict(zip([2, 3], needs, strict=True))}})
        for ending in ("mps", "lp")[: 1 + k % 2]:
            instance.write(str(tmp_path / f"s{k}.{ending}"), io_options={"symbolic_solver_labels": True})
        nodes = {"ROOT": ["buy(1_a)"], f"ROOT_{node}": ["buy(2_a)"]}
        write(tmp_path, {f"s{k}_nonants.json": side_file(probability, **nodes)})
    result = sq.gap(sq.load_problem(tmp_path), {"buy[1,a]": 10}, method="exact")
    assert (result.optimal_value.estimate, result.gap.estimate) == pytest.approx((STORE_OPTIMUM, 10 - STORE_OPTIMUM))


def test_a_quadratic_pysp_tree_is_solved_whole(tmp_path):
    store = STORE.replace('{1: 1, 2: 1.5, 3: 4}[t] * m.buy[t, "a"]', 'm.buy[t, "a"] ** 2')
    needs = np.array(
        [[1, 1, 0, 0, 0, 0], [1, 0, 1, 0, 0, 0], [1, 1, 0, 1, 0, 0], [1, 1, 0, 0, 1, 0], [1, 0, 1, 0, 0, 1]]
    )
    chances, rows = np.array([1, 0.4, 0.6, 0.2, 0.2, 0.6]), optimize.LinearConstraint(needs, [3, 1, 4, 10, 2])
    truth = optimize.minimize(
        lambda buy: chances @ buy**2, np.ones(6), constraints=rows, bounds=[(0, None)] * 6, tol=1e-12
    )
    result = sq.solve(sq.load_problem(write(tmp_path, PYSP | {"ReferenceModel.py": store})))
    assert (result.value, result.xhat) == (pytest.approx(truth.fun), {"buy[1,a]": pytest.approx(truth.x[0], rel=1e-4)})


def test_a_tree_callback_may_import_pysps_helper(tmp_path):
    model = """
        import pyomo.environ as pyo

        def pysp_scenario_tree_model_callback():
            from pyomo.pysp.scenariotree.tree_structure_model import CreateConcreteTwoStageScenarioTreeModel

            tree = CreateConcreteTwoStageScenarioTreeModel(4)
            tree.StageVariables[tree.Stages.first()].add("plan")
            tree.StageCost[tree.Stages.first()] = "plan.x"
            return tree

        def pysp_instance_creation_callback(scenario_name, node_names):
            m = pyo.ConcreteModel()
            m.plan = pyo.Block()
            m.plan.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, None))
            m.need = pyo.Constraint(expr=m.plan.x + m.y >= (6 if scenario_name == "Scenario4" else 2))
            m.profit = pyo.Objective(expr=-m.plan.x - 3 * m.y, sense=pyo.maximize)
            return m
    """
    result = sq.solve(sq.load_problem(write(tmp_path, {"ReferenceModel.py": model})))
    assert (result.value, result.xhat) == (pytest.approx(-5), {"plan.x": pytest.approx(2)})


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("dry 0.4", "dry 0.3", "children of 'root' in ScenarioStructure.dat sum to 0.9"),
        ("flood 1 ;", ";", "must give the node 'flood' a NodeStage, and a number"),
        ("buy[1,*]", "bye[*]", "'bye\\[\\*\\]' for the node 'root', which matches no variable"),
        ("buy[2,*]", "buy[7,*]", "matches no variable"),
        ("set StageVariables[S1] := buy[1,*] ;", "", "no StageVariables for the first stage"),
        ("Flood flood", "Flood wet", "each leaf must be one scenario's"),
        (":= flood", ":= flood low", "'low' must be one of the Nodes, and have one parent"),
        ("low S3", "low S2", "'low' is not in the stage after"),
        ("Flood", "Deluge", "lacks 'Deluge.dat'"),
        ("set Stages :=", "set Stages", "cannot read ScenarioStructure.dat: .*line 2,"),
    ],
)
def test_a_faulty_pysp_tree_is_refused(tmp_path, old, new, message):
    with pytest.raises(sq.InputError, match=message):
        sq.load_problem(write(tmp_path, PYSP | {"ScenarioStructure.dat": TREE.replace(old, new)}))
