"""Prints a Markdown table. Name groups to run only those; use an otherwise idle machine."""

import sys
import tempfile
from pathlib import Path

from benchmarks import (
    analyses,
    clusters,
    corpus,
    counting,
    coverage,
    data,
    flows,
    forms,
    kills,
    lyapunov,
    maps,
    misreadings,
    reliability,
    routes,
    spectra,
    stiff,
    storage,
    subdivision,
    view,
    waiting,
)

GROUPS = {
    "counting": counting.run,
    "maps": maps.run,
    "flows": flows.run,
    "forms": forms.run,
    "subdivision": subdivision.run,
    "storage": storage.run,
    "giant": analyses.giant,
    "spectrum": analyses.spectrum,
    "spectra": spectra.many,
    "gaps": waiting.gaps,
    "stiff": stiff.run,
    "lyapunov": lyapunov.run,
    "expansion": routes.expansion,
    "distances": routes.distances,
    "sql": routes.graph_sql,
    "corpus": corpus.run,
    "coverage": coverage.run,
    "waiting": waiting.demo,
    "sweeps": waiting.sweeps,
    "sectors": waiting.sectors,
    "stores": waiting.large_store,
    "data": data.run,
    "misreadings": misreadings.run,
    "clusters": clusters.run,
    "view": view.run,
    "kills": kills.run,
    "crowd": reliability.crowd,
    "interrupt": reliability.interrupt,
    "cluster": reliability.cluster,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(GROUPS):
        sys.exit(f"There is no group {unknown.pop()!r}; choose among {', '.join(GROUPS)}.")
    print("| What | Ours | Baseline | Result | Peak memory |\n|---|---|---|---|---|")
    for name in sys.argv[1:] or GROUPS:
        with tempfile.TemporaryDirectory(prefix="ulamgraph-benchmark-") as folder:
            GROUPS[name](Path(folder))
