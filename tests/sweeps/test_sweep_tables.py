import os
import sys
import threading
import warnings

import numpy as np
import pandas as pd
import psutil
import pytest

import evlab
from evlab.sweeps.grid import points_of
from evlab.sweeps.tidy import rows_of, tabulate

SCENARIO = evlab.Scenario(evlab.Network([("A", "B", 2.0)]), [("A", "B", 10)])


@pytest.mark.slow
def test_failed_points_are_recorded_and_the_rest_go_on():
    def study(scenario, n, factor):
        print("a print must not disturb the answers")
        if n == 1:
            os._exit(7)
        if n == 2:
            raise evlab.Infeasible("too far")
        if n == 3:
            sys.exit()
        warnings.warn("rough", evlab.EvlabWarning, stacklevel=1)
        return {"flow": scenario.rates.sum() * n * factor, "threads": int(os.environ["NUMBA_NUM_THREADS"])}

    before = psutil.Process().children()
    with pytest.warns(evlab.EvlabWarning) as caught:
        table = evlab.sweep(SCENARIO, study, {"n": np.arange(5), "factor": 2}, workers=2)
    assert list(table.columns) == ["n", "factor", "flow", "threads", "error"]
    assert table["flow"].dropna().to_dict() == {0: 0, 4: 80}
    assert table["error"].tolist() == [
        *(None, "Its process died (exit code 7).", "Infeasible: too far", "SystemExit", None)
    ]
    assert table["threads"].max() <= max(1, os.cpu_count() // 2)
    assert [str(each.message)[:20] for each in caught] == ["rough", "3 of 5 points failed"]
    assert psutil.Process().children() == before


class Result:
    def summary(self):
        return pd.Series({"mean_time": 1.5, "converged": True})


@pytest.mark.parametrize(
    ("result", "rows"),
    [
        (np.float64(2), [{"value": 2.0}]),
        ({"path": (1, "B")}, [{"path": (1, "B")}]),
        (Result(), [{"mean_time": 1.5, "converged": True}]),
        (pd.DataFrame({"a": [1, 2]}, index=[5, 3]), [{"a": 1}, {"a": 2}]),
        (pd.DataFrame({"a": [1]}, index=pd.Index(["B"], name="node")), [{"node": "B", "a": 1}]),
        (pd.DataFrame({"a": []}), [{}]),
        ({"n": 1, "a": 2}, [{"a": 2}]),
        ({"n": 5, "error": 0.1}, [{"result_n": 5, "result_error": 0.1}]),
    ],
)
def test_each_kind_of_result_becomes_rows(result, rows):
    table = tabulate([{"n": 1}], [rows_of(result)], [None])
    assert table.to_dict("records") == [{"n": 1, **row, "error": None} for row in rows]


def test_each_kind_of_grid_gives_its_points_in_order():
    points = [{"a": 1, "b": "x"}, {"a": 1, "b": "y"}, {"a": 2, "b": "x"}, {"a": 2, "b": "y"}]
    for grid in ({"a": range(1, 3), "b": ["x", "y"]}, points, pd.DataFrame(points)):
        assert points_of(grid) == points


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"grid": {"demnd": [1]}}, "Did you mean 'demand'"),
        ({"grid": {"demand": []}}, "no values"),
        ({"grid": {}}, "empty"),
        ({"grid": [1, 2]}, "dict of lists"),
        ({"grid": {"error": [1]}}, "cannot be named"),
        ({"function": 3}, "callable"),
        ({"function": lambda s, demand, lock=threading.Lock(): 1}, "cannot be sent"),  # noqa: B008
        ({"scenario": "study.toml"}, "Expected a Scenario"),
        ({"workers": 0}, "workers must be"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"store": __file__}, "it is a file"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    arguments = {"scenario": SCENARIO, "function": lambda scenario, demand: 1, "grid": {"demand": [1]}}
    with pytest.raises(evlab.InputError, match=message):
        evlab.sweep(**arguments | changes)
