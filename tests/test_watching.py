"""Progress bars, callbacks, summaries and plots."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose, assert_array_equal

import nysadmm
from nysadmm import Options, estimators, plot
from tests.problems import correlated

A, B, Y = correlated(100, 300)


@pytest.mark.parametrize(
    ("solve", "shown"),
    [
        (lambda **k: nysadmm.lasso(A, B, 5, **k), "gap"),
        (lambda **k: nysadmm.svm(A, Y, **k), "100%"),
        (lambda **k: nysadmm.logistic_path(A, Y, 7, **k), "7/7"),
        (lambda **k: estimators.LassoCV(alphas=4, cv=2, **k).fit(A, B), "12/12"),
        (lambda **k: estimators.LogisticRegressionCV(Cs=2, **k).fit(A[:, :9], Y), "10/10"),
    ],
)
def test_silence_is_the_default_and_a_bar_is_shown_on_request(solve, shown, capsys):
    solve()
    assert tuple(capsys.readouterr()) == ("", "")
    solve(options=Options(progress=True))
    assert shown in capsys.readouterr().err


@pytest.mark.parametrize("function", [nysadmm.lasso, nysadmm.svm])
def test_a_callback_watches_and_stops(function):
    states = []
    result = function(A, Y, 1, options=Options(callback=states.append))
    assert_array_equal([state.n_iter for state in states], result.history["n_iter"])
    assert_array_equal(states[-1].x, result.x)
    stopped = function(A, Y, 1, options=Options(callback=lambda state: True))
    assert (stopped.status, stopped.converged, stopped.n_iter) == ("callback", False, 0)


def test_summaries():
    assert repr(nysadmm.lasso(np.eye(2), [3, 0], 1)).startswith(
        "Result(converged, objective=2.5, gap="
    )
    assert "1 of 2 nonzero" in str(nysadmm.lasso(np.eye(2), [3, 0], 1))
    assert str(nysadmm.lasso_path(np.eye(2), [3, 0], 3)).startswith("Path(3 of 3 points converged")


def test_show_config(capsys):
    nysadmm.show_config()
    facts = {line[:16].strip(): line[16:] for line in capsys.readouterr().out.splitlines()}
    assert facts["nysadmm"] == nysadmm.__version__ and facts["numpy"] == np.__version__
    assert facts["vector path"] in ("baseline", "avx2", "avx512") and int(facts["threads"]) >= 1


def drawn(function, *arguments):
    ax = Figure().subplots()
    assert function(*arguments, ax=ax) is ax
    ax.figure.draw_without_rendering()
    return [line.get_xydata().T for line in ax.lines]


def test_plots_show_the_data():
    result, path = nysadmm.lasso(A, B, 5), nysadmm.lasso_path(A, B, 9)
    assert_allclose(drawn(plot.convergence, result)[0][1], result.history["gap"], atol=1e-15)
    assert_allclose(
        [y[::-1] for _, y in drawn(plot.coefficient_path, path)], path.x.T[path.x.any(0)]
    )
    sketch = nysadmm.nystrom(A.T @ A, 9)
    assert_array_equal(drawn(plot.spectrum, sketch, 1.0)[0][1], sketch.eigenvalues)


def test_plots_of_cross_validation():
    model = estimators.ElasticNetCV(l1_ratio=[0.01, 1], alphas=6, cv=3).fit(A, B)
    curve, choice = drawn(plot.cv_curve, model)
    assert curve[0, curve[1].argmin()] == choice[0, 0] == model.alpha_
    assert len(drawn(plot.coefficient_path, model)) == model.coef_path_.any(0).sum()
    model = estimators.LogisticRegressionCV(Cs=4).fit(A[:, :9], Y)
    curve, choice = drawn(plot.cv_curve, model)
    assert curve[0, curve[1].argmax()] == choice[0, 0] == model.C_
    assert len(drawn(plot.coefficient_path, model)) == 9
