"""Mutation testing of the code behind estimates, variances and tests, kernels aside. Needs `coverage`, and `fork`.

Usage: python scripts/mutants.py [--mutants N] [--seconds N] [--seed N] [--only NUMBER...]

The tests are run once, to learn which reach each line. Each mutant then changes one operator or number in one function,
in a forked process, and meets the tests that reach it, the quickest first, until one fails or the time is up.
"""

import argparse
import ast
import gc
import json
import os
import random
import signal
import sys
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import coverage
import pytest
from _pytest.runner import runtestprotocol

ROOT = Path(__file__).resolve().parents[1]
RECORD = ROOT / "results" / "reach.json"  # delete it after changing the code
SOURCES = (
    "core/estimands.py designs/*.py endpoints/c*.py endpoints/proportions.py endpoints/survival/c[ou]*.py "
    "estimators/effects.py estimators/single_models.py estimators/averages/*.py estimators/guarded/*.py "
    "inference/[fimps]*.py models/influence.py models/outcome.py models/univariate.py"
)
TESTS = ["tests/inference", "tests/reference", "tests/imputation", "tests/models/test_times.py", "tests/test_design.py"]
WORDS = (
    "methods",
    "warnings",
    "key",
    "words",
    "seconds",
    "obstacles",
    "note",
    "in_full",
)  # functions that make no number
SWAPS = {ast.Add: ast.Sub, ast.Sub: ast.Add, ast.Mult: ast.Div, ast.Div: ast.Mult, ast.And: ast.Or, ast.Or: ast.And}
SWAPS |= {ast.Lt: ast.GtE, ast.Gt: ast.LtE, ast.LtE: ast.Gt, ast.GtE: ast.Lt, ast.Eq: ast.NotEq, ast.USub: ast.UAdd}


class Mutant(NamedTuple):
    path: Path
    node: int  # its place in `ast.walk`
    line: int


def mutate(node: ast.AST) -> bool:
    """In place, if it is of a kind that can be."""
    if isinstance(node, ast.Constant) and type(node.value) in (int, float):
        node.value += 1
    elif isinstance(node, ast.Compare) and type(node.ops[0]) in SWAPS:
        node.ops[0] = SWAPS[type(node.ops[0])]()
    elif type(getattr(node, "op", None)) in SWAPS:
        node.op = SWAPS[type(node.op)]()
    else:
        return False
    return True


def all_mutants() -> Iterator[Mutant]:
    for path in sorted(path for pattern in SOURCES.split() for path in (ROOT / "jointfx").glob(pattern)):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        functions = (node for node in nodes if isinstance(node, ast.FunctionDef) and not node.name.endswith(WORDS))
        inside = {node for function in functions for statement in function.body for node in ast.walk(statement)}
        yield from (Mutant(path, at, node.lineno) for at, node in enumerate(nodes) if node in inside and mutate(node))


def code_objects(code: CodeType) -> Iterator[CodeType]:
    for each in (each for each in code.co_consts if isinstance(each, CodeType)):
        yield each
        yield from code_objects(each)


def changed(mutant: Mutant) -> tuple[ast.Module, str]:
    tree = ast.parse(mutant.path.read_text())
    node = list(ast.walk(tree))[mutant.node]
    before = ast.unparse(node)
    mutate(node)
    return tree, f"{before} -> {ast.unparse(node)} (column {node.col_offset})"


def install(mutant: Mutant) -> None:
    """Swap the code of the file's live functions, so that nothing has to be imported or compiled again."""
    name = str(mutant.path)
    new = {
        (each.co_qualname, each.co_firstlineno): each
        for each in code_objects(compile(changed(mutant)[0], name, "exec"))
    }
    for each in gc.get_objects():
        if type(each) is FunctionType and each.__code__.co_filename == name and "<" not in each.__code__.co_qualname:
            each.__code__ = new[each.__code__.co_qualname, each.__code__.co_firstlineno]


def passes(item: pytest.Item, following: pytest.Item | None) -> bool:
    return not any(report.failed for report in runtestprotocol(item, log=False, nextitem=following))


def record_reach(items: list[pytest.Item]) -> None:
    """By test, its seconds and the lines that it runs. A test that fails as it is can catch nothing."""
    tracer, seconds = coverage.Coverage(data_file=None, include=[str(each.path) for each in set(all_mutants())]), {}
    tracer.start()
    for item, following in zip(items, [*items[1:], None], strict=True):
        tracer.switch_context(item.nodeid)
        start = time.perf_counter()
        if passes(item, following):
            seconds[item.nodeid] = time.perf_counter() - start
        else:
            print("fails unchanged:", item.nodeid, flush=True)
    tracer.stop()
    data = tracer.get_data()
    reach = {str(Path(path).relative_to(ROOT)): data.contexts_by_lineno(path) for path in data.measured_files()}
    RECORD.parent.mkdir(exist_ok=True)
    RECORD.write_text(json.dumps({"seconds": seconds, "reach": reach}))


def is_caught(mutant: Mutant, tests: list[pytest.Item], seconds: int) -> bool:
    if (child := os.fork()) == 0:
        for stream in (sys.stdout, sys.stderr):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        install(mutant)
        signal.alarm(3 * seconds)  # a mutant that never ends is caught
        end = time.perf_counter() + seconds
        os._exit(any(not passes(test, None) for test in tests if time.perf_counter() < end))
    return os.waitpid(child, 0)[1] != 0


class Runner:
    def __init__(self, options: argparse.Namespace) -> None:
        self.options = options

    def pytest_runtestloop(self, session: Any) -> bool:
        if not RECORD.exists():
            record_reach(session.items)
        record, options = json.loads(RECORD.read_text()), self.options
        mutants, caught = random.Random(options.seed).sample(list(all_mutants()), options.mutants), []
        self.load_everything(mutants)
        for number, mutant in enumerate(mutants):
            if options.only and number not in options.only:
                continue
            place = str(mutant.path.relative_to(ROOT))
            reaching = set(record["reach"].get(place, {}).get(str(mutant.line), ())) & set(record["seconds"])
            tests = [item for item in session.items if item.nodeid in reaching or item.nodeid not in record["seconds"]]
            tests.sort(key=lambda item: record["seconds"].get(item.nodeid, 0.0))
            caught.append(is_caught(mutant, tests, options.seconds))
            if not caught[-1]:
                print(f"{number} survives {len(tests)} tests: {place}:{mutant.line}: {changed(mutant)[1]}", flush=True)
        print(f"{sum(caught)} of {len(caught)} caught")
        return True

    @staticmethod
    def load_everything(mutants: list[Mutant]) -> None:
        """Once, before the forks."""
        for mutant in mutants:
            import_module(".".join(mutant.path.relative_to(ROOT).with_suffix("").parts))
        import_module("jointfx.cli").run(["compile"])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mutants", type=int, default=150)
    parser.add_argument("--seconds", type=int, default=20, help="for each mutant")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", type=int, nargs="+", help="to try survivors again, with tests that are new")
    os.chdir(ROOT)
    sys.exit(pytest.main(["-q", "-s", "-p", "no:cacheprovider", *TESTS], [Runner(parser.parse_args())]))
