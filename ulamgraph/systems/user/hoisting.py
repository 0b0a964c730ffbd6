"""Moves the import statements out of a function, since Numba cannot compile them."""

import ast
import types
from typing import Any

from ulamgraph.errors import InputError
from ulamgraph.systems.user.source_files import codes_in


def hoist_imports(code: types.CodeType, text: str, outside: dict[str, Any]) -> types.CodeType:
    """Run the import statements inside a function, and return its code without them.

    Numba cannot compile an import. The imported names are added to ``outside``, the function's
    globals. ``text`` is the function's source.
    """
    imported: dict[str, Any] = {}
    tree = ast.parse("if True:\n" * (is_indented := text[0].isspace()) + text)
    nodes = list(ast.walk(tree))
    # If the function also assigns to an imported name, that name must stay a local variable.
    assigned = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    assigned |= {node.arg for node in nodes if isinstance(node, ast.arg)}

    class Hoist(ast.NodeTransformer):
        """Runs each import statement, and replaces it by ``pass`` or by assignments."""

        def visit_Import(self, node: ast.Import | ast.ImportFrom) -> list[ast.stmt]:
            names: dict[str, object] = {}
            try:
                exec(compile(ast.Module([node], []), code.co_filename, "exec"), outside, names)
            except Exception as error:
                raise InputError(
                    f"{code.co_filename} fails at line {node.lineno}: "
                    f"{type(error).__name__}: {error}."
                ) from error
            if any(imported.setdefault(name, value) is not value for name, value in names.items()):
                raise InputError(
                    f"{code.co_name} imports two things under one name, at line {node.lineno} of "
                    f"{code.co_filename}; rename one with `as`."
                )
            lines = [f"{name} = {name}__imported" for name in names if name in assigned]
            statements = ast.parse("; ".join(lines) or "pass").body
            for part in ast.walk(ast.Module(statements, [])):
                ast.copy_location(part, node)
            return statements

        visit_ImportFrom = visit_Import

    ast.increment_lineno(tree, code.co_firstlineno - 1 - is_indented)
    definition = next(node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef))
    definition.decorator_list = []
    module = compile(ast.Module([Hoist().visit(definition)], []), code.co_filename, "exec")
    outside.update({name + "__imported" * (name in assigned): v for name, v in imported.items()})
    return next(part for part in codes_in(module) if part.co_name == code.co_name)
