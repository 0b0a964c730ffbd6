#!/bin/sh
# Builds the wheel and uses it outside the checkout, with current NumPy and no graph-tool.
# Give a pip requirement, such as git+file://..., to try that route instead.
set -eu
root=$(pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

[ $# -gt 0 ] || .venv/bin/python -m build --outdir "$work" . >"$work/log" 2>&1 || { cat "$work/log"; exit 1; }
.venv/bin/python -m venv "$work/venv"
cd "$work"
venv/bin/python -m pip install --quiet --disable-pip-version-check "${1:-$(ls ./*.whl)}"
unset ULAMGRAPH_STORE

compare="compare --K 7 --K 13.28 --M 100 --format csv"
venv/bin/ulamgraph $compare >plain.csv 2>notices
grep "graph-tool is not installed" notices
venv/bin/ulamgraph sql "SELECT DISTINCT engine FROM erdos" | grep -x scipy
venv/bin/ulamgraph query erdos_fit | grep "K=13.28"
venv/bin/ulamgraph stationary --plot density.png
venv/bin/ulamgraph doctor

# Both installations must give the same runs the same distances and degrees.
"$root/.venv/bin/ulamgraph" $compare --store other >full.csv
cut -d, -f1-10 plain.csv >a
cut -d, -f1-10 full.csv >b
diff a b
echo "The installed package works."
