"""docs/results.md keeps up with the product."""

import ast
import runpy
from pathlib import Path

from jointfx.core.errors import catalogue
from jointfx.results import analysis as records
from jointfx.results.diagnostics import ModelFit, SemDiagnostics

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "results.md").read_text(encoding="utf-8")


def source_nodes():
    for path in (ROOT / "jointfx").rglob("*.py"):
        yield from ast.walk(ast.parse(path.read_text(encoding="utf-8")))


def test_the_catalogue_has_every_warning_code_and_no_other():
    nodes = list(source_nodes())
    notices = [node for node in nodes if isinstance(node, ast.Call) and ast.unparse(node.func) == "CodedWarning"]
    codes = {call.args[0].value for call in notices if call.args and isinstance(call.args[0], ast.Constant)}
    assert len(codes) > 30
    assert codes - set(catalogue()) == set()
    assert set(catalogue()) - {node.value for node in nodes if isinstance(node, ast.Constant)} == set()


def test_the_tables_of_warnings_are_those_of_the_catalogue():
    assert runpy.run_path(ROOT / "scripts" / "warning_tables.py")["page"]() == PAGE


def test_the_page_names_every_field():
    described = (records.AnalysisResults, records.Estimate, records.Analysis, SemDiagnostics, ModelFit)
    fields = {name for record in described for name, field in record.model_fields.items() if not field.exclude}
    assert {name for name in fields if f"`{name}`" not in PAGE} == set()
