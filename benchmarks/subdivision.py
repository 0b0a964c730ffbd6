"""Subdivision on grids far too large to fill, by the command, and questions about the cover."""

import json

from benchmarks.measure import against, command, report

RUNS = {
    "Hénon, M=65536": "--map henon --M 65536",
    "Lorenz, τ=0.1, M=512": "--flow lorenz --tau 0.1 --M 512",
}


def run(folder):
    for name, words in RUNS.items():
        taken = command(f"ingest {words} --method subdivision --format json", folder)
        output = taken.value  # Notices come before the table.
        [row] = json.loads(output[output.index("[") :])
        report(
            f"Subdivision, {name}",
            f"{row['n_nodes']:,} nodes, {row['n_links']:,} links",
            verdict=f"{against(taken.seconds, 120, False, ' s')}, "
            f"{against(taken.gigabytes, 4, False, ' GB')}",
            gigabytes=taken.gigabytes,
        )
        for question in "attractors", "stationary":
            taken = command(question, folder)
            report(f"`{question}` of that run", f"{taken.seconds:.3g} s", gigabytes=taken.gigabytes)
