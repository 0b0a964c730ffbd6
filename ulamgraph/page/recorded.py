"""The results in a store that have a value for each cell, whichever analysis made them."""

import importlib
import json
import pkgutil

from ulamgraph import analysis
from ulamgraph.analysis.declaration import Analysis, declaration_of
from ulamgraph.analysis.result import Estimated, Result, has_cell_maps
from ulamgraph.store.catalog.transactions import Question, literal
from ulamgraph.store.run import Run, catalog_of


def recorded(run: Run) -> list[tuple[Question, Result | None]]:
    """Oldest first, with their errors if they have any. None stands for one that is out of date."""
    catalog, drawable = catalog_of(run), _drawable()
    query = f"SELECT kind, options FROM analyses WHERE run_id = {literal(run.run_id)}"
    with catalog.reading() as connection:
        rows = connection.exec_driver_sql(f"{query} ORDER BY created_at").all()
    asked = [(drawable[kind], json.loads(options)) for kind, options in rows if kind in drawable]
    found = []
    for declared, options in asked:
        question = Question(run.run_id, declared, options)
        with_errors = [Question(run.run_id, declared, options, errors=True)]
        tries = with_errors * issubclass(declared.result, Estimated) + [question]
        found.append((question, next(filter(None, catalog.recall(tries)), None)))
    return found


def _drawable() -> dict[str, Analysis]:
    """An analysis is declared as its file is imported, so all of them are."""
    found = {}
    for file in pkgutil.walk_packages(analysis.__path__, f"{analysis.__name__}."):
        for thing in vars(importlib.import_module(file.name)).values():
            if (declared := declaration_of(thing)) and has_cell_maps(declared.result):
                found[declared.name] = declared
    return found
