from pathlib import Path

import pytest

import ulamgraph as ug
from ulamgraph import resources
from ulamgraph.estimators import build
from ulamgraph.paper import lab, report, scale
from ulamgraph.paper.claim import Claim
from ulamgraph.paper.reproduce import CLAIMS


def test_a_small_reproduction_draws_every_figure_and_is_reused(cli, monkeypatch, open_catalog):
    tiny = scale.Scale("quick", (400, 35), 10**8, 10**7, 59, (11, 20, 60))
    monkeypatch.setattr(scale, "QUICK", tiny)
    primes = {59: [29, 41, 59], 14699: [29, 41, 59, 61, 67, 71, 73, 79, 83, 127, 179]}
    monkeypatch.setattr(lab, "primes", primes.get)
    cats = lab.Lab.cats
    monkeypatch.setattr(
        lab.Lab,
        "cats",
        lambda self, L, *sizes, **options: cats(
            self, L, *([29] if sizes == (983,) else sizes), **options
        ),
    )
    rows = cli.rows("reproduce --out report")
    assert len(rows) == len(CLAIMS) and len(list(Path("report").glob("figure-*.png"))) == 11
    verdicts = {row["claim"]: row["verdict"] for row in rows}
    assert verdicts["Cat map: a cell's targets, for each parity"] == "agrees"
    assert verdicts["Cat map, L=3, M=983: λ1 and γ1"] == "differs"  # It was given M=29.
    assert verdicts["Largest N_E at K=7 and 7+2π, M=3200"] == "needs paper scale"
    page = Path("report/report.html").read_text("utf-8")
    assert page.count("data:image/png;base64") == 11 == page.count("src=")
    open_catalog()  # What follows must come from the file.
    monkeypatch.setattr(build, "count", lambda *_: pytest.fail("It was built again."))
    assert cli.rows("reproduce --figures 2,7 --out again") == [
        row for row in rows if row["figure"] in (2, 7)
    ]


@pytest.mark.parametrize(
    "holds, needs_scale, size, verdict",
    [
        (True, False, scale.QUICK, "agrees"),
        (False, False, scale.QUICK, "differs"),
        (True, True, scale.QUICK, "needs paper scale"),
        (False, True, scale.PAPER, "differs"),
        (None, False, scale.PAPER, "needs paper scale"),
    ],
)
def test_verdicts(store, holds, needs_scale, size, verdict):
    claim = Claim(1, "a < b", "1", "none", lambda _: ("<script>", holds), needs_scale)
    row = claim.row(lab.Lab(store, size))
    assert row["verdict"] == verdict
    assert "<script>" not in report.page(size, [row], {})


def test_the_paper_scale_names_what_does_not_fit(cli, monkeypatch):
    monkeypatch.setattr(resources, "free_memory", lambda: 20e9)
    monkeypatch.setattr(resources, "free_disk", lambda folder: 1e12)
    rows = cli.rows("reproduce --scale paper --estimate")
    assert [row["part"] for row in rows if not row["fits"]] == [
        "cat map, 4000 eigenvalues at M=983"
    ]
    assert not ug.Store().path.exists()


def test_the_primes_meet_the_papers():
    assert {29, 59, 983, 14699} <= set(scale.primes(14699))
