from xml.etree import ElementTree

import pytest

from app.records.result import Check, RunResult
from app.reports.junit import write_junit

MET = Check(window="steady", quantity="fused rmsd_rad", maximum=0.1, value=0.05, passed=True)
MISSED = MET.model_copy(update={"value": None, "passed": False, "reason": "a <gap> & \x1b"})


@pytest.mark.parametrize(
    ("result", "failures", "errors"),
    [
        (RunResult(outcome="pass", checks=[MET]), 0, 0),
        (RunResult(outcome="stopped"), 0, 0),
        (RunResult(outcome="fail", checks=[MET, MISSED]), 1, 0),
        (RunResult(outcome="fail", cause="a wait timed out", checks=[MET]), 1, 0),
        (RunResult(outcome="tripped", checks=[MISSED]), 1, 1),
        (RunResult(outcome="error"), 0, 1),
        (RunResult(outcome="aborted", checks=[MET]), 0, 1),
        (RunResult(outcome="pass", alarms=["the bus did not answer"]), 0, 1),
    ],
)
def test_only_a_clean_run_is_green(tmp_path, result, failures, errors):
    write_junit('a "name"\x00', result, tmp_path / "ci" / "junit.xml")
    suite = ElementTree.parse(tmp_path / "ci" / "junit.xml").find("testsuite")
    assert len({case.get("name") for case in suite.iter("testcase")}) == int(suite.get("tests"))
    assert [int(suite.get(key)) for key in ("tests", "failures", "errors")] == [
        len(result.checks) + 1,
        failures,
        errors,
    ]
    assert (len(suite.findall("*/failure")), len(suite.findall("*/error"))) == (failures, errors)


def test_a_failure_gives_its_reason_and_limit(tmp_path):
    write_junit("n", RunResult(outcome="fail", checks=[MISSED]), tmp_path / "junit.xml")
    failure = ElementTree.parse(tmp_path / "junit.xml").find(".//failure")
    assert failure.get("message").startswith("a <gap> &")
    assert failure.text == "measured none, limit ≤ 0.1"
