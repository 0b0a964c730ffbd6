import json
from dataclasses import replace
from pathlib import Path

import pytest

import ulamgraph as ug
from ulamgraph import resources
from ulamgraph.errors import NoRoomError
from ulamgraph.paper import lab, scale
from ulamgraph.store import analysing


@pytest.mark.parametrize(
    "fault, verdict, status",
    [(ug.ConvergenceError, "failed", 1), (None, "failed", 1), (NoRoomError, "not measured", 0)],
)
def test_no_law_is_fitted_round_a_solver_that_fails(
    cli, monkeypatch, open_catalog, fault, verdict, status
):
    """It fails at one size of three, or else confirms too few eigenvalues there."""
    monkeypatch.setattr(lab, "primes", lambda _: [5, 7, 11])
    monkeypatch.setattr(lab.Lab, "cat_runs", lambda self, L, *_, **__: runs)
    monkeypatch.setattr(lab.Lab, "cat_eigenvalues", lambda self: (7, self.spectra(runs, 3)[1]))
    runs, compute, tries = (
        [ug.Store().ingest("cat", M=M) for M in (5, 7, 11)],
        analysing.compute,
        [],
    )

    def failing(self, question, options):
        if question.analysis.function is not ug.spectrum or self.spec.M != 7:
            return compute(self, question, options)
        tries.append(options["count"])
        if fault:
            raise fault("No λ1.")
        return question, replace(ug.spectrum(self.network, 2), reliable=1), 0.0

    monkeypatch.setattr(analysing, "compute", failing)
    outcome = cli.attempt("reproduce --figures 10 --out report --format json")
    rows = json.loads(outcome.out)
    assert outcome.status == status and {row["verdict"] for row in rows} == {verdict}
    assert f"“{verdict}”" in Path("report/report.html").read_text("utf-8")
    if verdict == "failed":
        assert "Error: A solver failed for Figure 10." in outcome.err
        assert rows[0]["claim"] == "Figure 10" and sorted(tries) == [2, 3, 13]


def test_the_paper_scale_names_what_does_not_fit(cli, monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 10e9)
    monkeypatch.setattr(resources, "free_disk", lambda folder: 1e12)
    rows = cli.rows("reproduce --scale paper --estimate")
    assert [row["part"] for row in rows if not row["fits"]] == [
        "cat map, 1024 eigenvalues at M=983"
    ]
    assert not ug.Store().path.exists()


def test_the_primes_meet_the_papers():
    assert {29, 59, 983, 14699} <= set(scale.primes(14699))
