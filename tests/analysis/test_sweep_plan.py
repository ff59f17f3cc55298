import tempfile
from contextlib import closing
from pathlib import Path

import pytest
from support.charging import results
from support.run import write_scenario

from gridlet import InputError
from gridlet.analysis.sweep.job import run_job
from gridlet.analysis.sweep.plan import files_in, make_plan, split_values
from gridlet.analysis.sweep.plot import lead_sentence, plot
from gridlet.analysis.sweep.store import Store
from gridlet.analysis.sweep.table import rows_of, write_results


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "load.csv").write_text("kw\n1\n2\n3\n4\n")
    for name in ("mine.py", "my_installed_module.py"):
        (tmp_path / name).write_text("raise SystemExit('planning runs no controller')\n")
    homes = [{"name": "a", "load_kw": {"file": "load.csv"}}, {"name": "b", "load_kw": 1}]
    own = [{"nodes": "a", "use": "mine.py:Mine"}, {"nodes": "b", "use": "my_installed_module:Mine"}]
    keys = {"scheme": "islanding", "step_minutes": 60, "steps": 2, "horizon": 3, "seed": 5}
    source = write_scenario(tmp_path, keys | {"households": homes, "controllers": own})

    def make(*vary, **options):
        staging = Path(tempfile.mkdtemp(dir=tmp_path))
        return make_plan(str(source), staging, vary=vary, **options), staging

    return make


def adopt(folder, planned):
    with closing(Store(folder)) as store:
        store.adopt(*planned)


def summaries(plan, value):
    return {
        (point.fingerprint, seed): {
            "status": "ok",
            "scheme": "islanding",
            "steps": 1,
            "islanded_steps": value(point.values, seed),
        }
        for point, seed in plan.runs()
    }


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0.1, 1,10", ["0.1", "1", "10"]),
        ("[1,2],[3,[4,5]]", ["[1,2]", "[3,[4,5]]"]),
        ("{file: 'a,}.csv', scale: 2},3", ["{file: 'a,}.csv', scale: 2}", "3"]),
        (r""""a\",b", 'it''s,c'""", [r'"a\",b"', "'it''s,c'"]),
        ("O'Neill,O'Hara", ["O'Neill", "O'Hara"]),
    ],
)
def test_commas_in_brackets_and_quotes_do_not_split(text, values):
    assert split_values(text) == values


@pytest.mark.parametrize(
    ("vary", "options", "words"),
    [
        (["horizon"], {}, "is not KEY.PATH=A,B,C"),
        (["horizon=1,,2"], {}, "is not KEY.PATH=A,B,C"),
        (["tuning.rho=1,1.0"], {}, "has a value twice"),
        (["horizon=1", "horizon=2"], {}, "varied twice"),
        (["horizon=1,2"], {"sets": ["horizon=3"]}, "both set and varied"),
        (["seed=1,2"], {"seeds": 2}, "varied already"),
        (["horizon=1,2"], {"seeds": 10**6}, "pass the limit"),
        (["tuning.rh=1,2"], {}, "(?s)--vary 'tuning.rh=1'.*rho"),
        (["tuning.on_missing=wait,hodl", "horizon=1,2"], {}, "--vary 'tuning.on_missing=hodl'"),
        (["controllers.1.use=absent.module:Mine"], {}, "there is no module absent.module"),
    ],
)
def test_a_wrong_command_is_refused_before_anything_runs(plan, vary, options, words):
    with pytest.raises(InputError, match=words):
        plan(*vary, **options)


def test_values_that_only_clash_with_each_other_make_a_failed_row(plan):
    made, _ = plan("horizon=1,3", "replan_every=1,2", seeds=2)
    rows = rows_of(made, summaries(made, lambda values, seed: 1))
    assert [(row.seed, row.failed) for row in rows] == [(seed, at == 1) for at in range(4) for seed in (5, 6)]
    assert "a plan would run out" in rows[2].figures["error"]


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("load.csv", "3", "3.0001"),
        ("mine.py", "planning", "Planning"),
        ("my_installed_module.py", "planning", "Planning"),
        ("scenario.yaml", '"steps": 2', '"steps": 1'),
    ],
)
def test_results_of_changed_data_code_or_keys_are_never_mixed_in(plan, tmp_path, name, old, new):
    adopt(tmp_path / "out", plan("tuning.rho=1,2"))
    before = files_in(tmp_path / "out")
    path = tmp_path / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match="holds results of another scenario"):
        adopt(tmp_path / "out", plan("tuning.rho=1,2"))
    assert files_in(tmp_path / "out") == before


def test_a_sweep_may_grow_but_not_shrink_or_take_another_folder(plan, tmp_path):
    adopt(tmp_path / "out", plan("tuning.rho=1,2"))
    adopt(tmp_path / "out", plan("tuning.rho=3,2,1", seeds=2))
    with pytest.raises(InputError, match=r"tuning\.rho=3, which this command leaves out"):
        adopt(tmp_path / "out", plan("tuning.rho=1,2", seeds=2))
    with pytest.raises(InputError, match="2 seeds, which this command leaves out"):
        adopt(tmp_path / "out", plan("tuning.rho=1,2,3"))
    with pytest.raises(InputError, match="never overwrites"):
        Store(tmp_path)


def test_a_worker_with_other_code_gives_no_result(plan, tmp_path):
    made, staging = plan()
    (point,) = made.points
    job = {"files": files_in(staging / point.fingerprint), "seed": 0, "code": {**point.code, "Gridlet": "0.0"}}
    assert "another version of Gridlet" in run_job(job, tmp_path)["error"]


def test_varied_text_stays_text_and_hides_no_figure(plan, tmp_path):
    made, _ = plan("description=<b>x,=1+1,007", "steps=2")
    rows = rows_of(made, summaries(made, lambda values, seed: 1))
    write_results(tmp_path / "results.csv", made, rows)
    written = [(row["description"], row["steps"], row["summary.steps"]) for row in results(tmp_path)]
    assert written == [("<b>x", "2", "1"), ("'=1+1", "2", "1"), ("'007", "2", "1")]
    assert plot(made, rows, "islanded_steps")["data"][0]["x"] == ["&lt;b&gt;x", "=1+1", "007"]


def test_the_plot_has_a_line_for_each_other_value_with_its_spread_over_the_seeds_that_ran(plan):
    made, _ = plan("tuning.on_missing=wait,hold", "tuning.rho=100,1", seeds=3)
    found = summaries(made, lambda values, seed: int(values["tuning.rho"]) + {5: 0, 6: 1, 7: 5}[seed])
    found[made.points[3].fingerprint, 7] |= {"status": "failed", "error": "cut short"}
    rows = rows_of(made, found)
    figure = plot(made, rows, "islanded_steps")
    wait, hold = figure["data"]
    assert (wait["name"], wait["x"], wait["y"], hold["y"]) == ("wait", [1, 100], [3, 102], [1.5, 102])
    assert (wait["error_y"]["arrayminus"], wait["error_y"]["array"]) == ([2, 2], [3, 3])
    assert figure["layout"]["xaxis"]["type"] == "log"
    assert "between 1.5 (tuning.on_missing=hold, tuning.rho=1) and 102" in lead_sentence(rows)


def test_an_edit_to_another_module_of_a_controllers_package_is_noticed(plan, tmp_path):
    (package := tmp_path / "my_edited_package").mkdir()
    for name in ("__init__.py", "control.py", "gains.py"):
        (package / name).write_text("GAIN = 1\n")
    sets = ["controllers.1.use=my_edited_package.control:Mine"]
    adopt(tmp_path / "out", plan(sets=sets))
    adopt(tmp_path / "out", plan(sets=sets))
    (package / "gains.py").write_text("GAIN = 2\n")
    with pytest.raises(InputError, match="holds results of another scenario"):
        adopt(tmp_path / "out", plan(sets=sets))
