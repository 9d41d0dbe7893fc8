"""Two contracts for import-linter, which hold for a new package without its being listed."""

from graphlib import CycleError, TopologicalSorter
from typing import cast

from grimp import ImportGraph
from importlinter import Contract, ContractCheck, fields, output


class _FaultList(Contract):
    def faults(self, graph: ImportGraph) -> list[str]:
        raise NotImplementedError

    def check(self, graph: ImportGraph, verbose: bool, **_: object) -> ContractCheck:
        faults = self.faults(graph)
        return ContractCheck(kept=not faults, metadata={"faults": faults})

    def render_broken_contract(self, check: ContractCheck) -> None:
        for fault in check.metadata["faults"]:
            output.print_error(fault)


class PrivateModules(_FaultList):
    """Only htmcore.a imports htmcore.a._b, and only htmcore._a imports htmcore._a.b."""

    def faults(self, graph: ImportGraph) -> list[str]:
        return [
            f"{importer} -> {module}"
            for module in sorted(graph.modules)
            if module.count(".") > 1 and "._" in module
            for importer in sorted(graph.find_modules_that_directly_import(module))
            if importer.split(".")[:2] != module.split(".")[:2]
        ]


class NoCycles(_FaultList):
    """No module leads back to itself, except through `ignored_imports`.

    The built-in acyclic_siblings misses a cycle through a package's own __init__.
    """

    ignored_imports = fields.SetField(subfield=fields.ImportExpressionField())

    def faults(self, graph: ImportGraph) -> list[str]:
        for expression in cast(set[object], self.ignored_imports):
            for found in graph.find_matching_direct_imports(import_expression=str(expression)):
                graph.remove_import(importer=found["importer"], imported=found["imported"])
        imports = {
            module: graph.find_modules_directly_imported_by(module)
            for module in sorted(graph.modules)
        }
        try:
            TopologicalSorter(imports).prepare()
        except CycleError as error:
            return [" -> ".join(reversed(error.args[1]))]
        return []
