"""An import-linter contract: a plugin imports only the public names of plugins that it requires."""

import ast
from importlib import import_module
from importlib.metadata import entry_points

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, output


class RequiredPluginsOnly(Contract):
    """A plugin's public names are those in the `__all__` of its top module."""

    def check(self, graph: ImportGraph, verbose: bool) -> ContractCheck:
        points = [p for p in entry_points(group="pevframe") if p.module in graph.modules]
        plugins = {point.module: point.load() for point in points}

        def home(module: str) -> str | None:
            return next((top for top in plugins if f"{module}.".startswith(f"{top}.")), None)

        broken = []
        for importer in sorted(graph.modules):
            own = home(importer)
            for imported in graph.find_modules_directly_imported_by(importer) if own else ():
                other = home(imported)
                if own is None or other is None or other == own:
                    continue
                if plugins[other].name not in plugins[own].requires:
                    broken.append(f"{importer} imports {imported}, which it does not require")
                elif imported != other or not _names(importer, other) <= _public(other):
                    broken.append(f"{importer} imports a private name of {imported}")
        return ContractCheck(kept=not broken, metadata={"broken": broken})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for line in check.metadata["broken"]:
            output.print_error(line)


def _public(module: str) -> set[str]:
    return set(import_module(module).__all__)


def _names(importer: str, module: str) -> set[str]:
    with open(str(import_module(importer).__file__), encoding="utf-8") as source:
        nodes = ast.walk(ast.parse(source.read()))
    imports = (n for n in nodes if isinstance(n, ast.ImportFrom) and n.module == module)
    return {alias.name for each in imports for alias in each.names}
