"""Finds the results in a store that have a value for each cell, and so can be layers of a page."""

import importlib
import json
import pkgutil

from ulamgraph import analysis
from ulamgraph.analysis.clock import with_clock
from ulamgraph.analysis.declaration import Analysis, declaration_of
from ulamgraph.analysis.result import Estimated, Result, has_cell_maps
from ulamgraph.store.catalog.results import Question
from ulamgraph.store.catalog.rows import literal
from ulamgraph.store.run import Run, catalog_of


def recorded_results(run: Run) -> list[tuple[Question, Result | None]]:
    """Return each recorded question about ``run`` that has a value per cell, with its result.

    The oldest comes first. A result with error bars is preferred to one without. The result is None
    if another revision of the analysis computed it.
    """
    catalog, drawable = catalog_of(run), _drawable_analyses()
    query = f"SELECT kind, options FROM analyses WHERE run_id = {literal(run.run_id)}"
    with catalog.reading() as connection:
        rows = connection.exec_driver_sql(f"{query} ORDER BY created_at").all()
    asked = [(drawable[kind], json.loads(options)) for kind, options in rows if kind in drawable]
    results = []
    for declared, options in asked:
        question = Question(run.run_id, declared, options)
        with_errors = [Question(run.run_id, declared, options, errors=True)]
        candidates = with_errors * issubclass(declared.result, Estimated) + [question]
        result = next(filter(None, catalog.recall(candidates)), None)
        results.append((question, result and with_clock(result, run.spec)))
    return results


def _drawable_analyses() -> dict[str, Analysis]:
    """Return the analyses whose results have a value for each cell, by name.

    An analysis is declared when its module is imported, so this imports every analysis module.
    """
    analyses = {}
    for module in pkgutil.walk_packages(analysis.__path__, f"{analysis.__name__}."):
        for member in vars(importlib.import_module(module.name)).values():
            if (declared := declaration_of(member)) and has_cell_maps(declared.result):
                analyses[declared.name] = declared
    return analyses
