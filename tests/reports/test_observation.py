"""The notebook that sets evlab beside observations."""

import pytest
from report_kit import report_of

import evlab


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::evlab.EvlabWarning")
def test_it_marks_what_is_fitted_and_what_is_predicted(shared, tmp_path):
    given = {"mirror": str(shared / "data"), "network": "Anaheim", "least_power": 100, "spacing": 50}
    report = report_of("observation", tmp_path, given, top="Errors are")
    assert "A real visit lasts 32.9 minutes" in report.top and "as driven (fitted)" in report.top
    minutes = report.found.loc["Mean minutes a visit"]
    assert minutes["quickest plans"] < 0.7 * minutes["as driven"] < minutes["observed"]
    uncounted = report.scores[report.scores["on"] == "Uncounted arcs"]
    assert set(uncounted["figure"]) == {"predicted"} and report.before + 20 < report.after


def test_a_faulty_parameter_is_refused_before_any_download(tmp_path):
    with pytest.raises(evlab.InputError, match="0 < counted < 1"):
        report_of("observation", tmp_path, {"counted": 2}, top="")
