"""Writes the report of a reproduction as one HTML page, with its figures embedded."""

import base64
from collections import Counter
from collections.abc import Mapping, Sequence
from html import escape
from pathlib import Path

from ulamgraph.paper.beyond import HEADING, Addition
from ulamgraph.paper.scale import Scale
from ulamgraph.store.catalog.rows import Row
from ulamgraph.version import VERSION

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff;
       max-width: 68rem; margin: 2rem auto; padding: 0 1rem; }
.scroll { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; min-width: 40rem; font-size: 0.92rem; }
th, td { text-align: left; vertical-align: top; padding: 0.45rem 0.6rem;
         border-bottom: 1px solid #ddd; }
small { display: block; color: #595959; }
.verdict { white-space: nowrap; padding: 0.1rem 0.5rem; border-radius: 0.7rem;
           background: #e8e8e8; }
.agrees { background: #cdeedd; } .roughly { background: #f7ecb5; }
.differs { background: #fbd5c0; } .failed { background: #a3260f; color: #fff; }
figure { margin: 2.5rem 0; } img { max-width: 100%; }
"""


def _claim_html(row: Row) -> str:
    """Return the HTML table row for one claim and its verdict."""
    claim, paper, measured, verdict, tolerance = (
        escape(row[key]) for key in ("claim", "paper", "measured", "verdict", "tolerance")
    )
    return (
        f'<tr><td><a href="#figure-{row["figure"]}">{row["figure"]}</a></td>'
        f"<td>{claim}<small>Tolerance: {tolerance}</small></td><td>{paper}</td><td>{measured}</td>"
        f'<td><span class="verdict {verdict.split()[0]}">{verdict}</span></td></tr>'
    )


def _figure_html(number: int, caption: str, path: Path | None) -> str:
    """Return an HTML figure with the PNG file embedded, or only its caption if ``path`` is None."""
    image = ""
    if path:
        data = base64.b64encode(path.read_bytes()).decode()
        image = f'<img alt="{escape(caption)}" src="data:image/png;base64,{data}">'
    text = f"<b>Figure {number}.</b> {escape(caption)}"
    return f'<figure id="figure-{number}">{image}<figcaption>{text}</figcaption></figure>'


def _additions_html(additions: Sequence[Addition]) -> str:
    """Return the section with our own findings, or "" if there are none."""
    parts = [
        f"<p>{escape(title)}:</p><ul>{''.join(f'<li>{escape(line)}</li>' for line in lines)}</ul>"
        for title, lines in additions
    ]
    preface = "The paper measures from one hub, and does not claim these. They get no verdict."
    return f"<h2>{HEADING}</h2>\n<p>{preface}</p>\n" + "\n".join(parts) if parts else ""


def page(
    scale: Scale,
    rows: Sequence[Row],
    figures: Mapping[int, tuple[str, Path | None]],
    additions: Sequence[Addition] = (),
) -> str:
    """Return the report's HTML. ``figures`` maps each number to a caption and its PNG, if any."""
    tally = ", ".join(
        f"{count} “{verdict}”" for verdict, count in Counter(row["verdict"] for row in rows).items()
    )
    claims = "\n".join(map(_claim_html, rows))
    images = "\n".join(_figure_html(number, *figure) for number, figure in figures.items())
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Small world of Ulam networks, reproduced</title>
<style>{_STYLE}</style>
<h1>Small world of Ulam networks, reproduced</h1>
<p>The claims and figures of K. M. Frahm and D. L. Shepelyansky, <i>Small world of Ulam networks
for chaotic Hamiltonian dynamics</i> (arXiv:1807.05204), measured by ulamgraph {VERSION} at its
<b>{scale.name}</b> scale. Standard-map networks are counted at M = {scale.sizes[0]} and
{scale.sizes[1]} over {scale.steps:,} steps ({scale.golden_steps:,} at the golden K), and
halved. The paper has M = 3200 and 2240, and 10¹² steps.</p>
<h2>Claims</h2>
<p>Verdicts: {tally or "no claim belongs to these figures"}.</p>
<div class="scroll"><table>
<tr><th>Figure</th><th>Claim</th><th>Paper</th><th>Measured</th><th>Verdict</th></tr>
{claims}
</table></div>
{_additions_html(additions)}
<h2>Figures</h2>
{images}
</html>
"""
