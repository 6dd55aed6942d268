"""The product's source files, parsed, for the tests that hold its layout and its words."""

import ast
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


@dataclass(frozen=True)
class Source:
    path: str  # as in "measurement/scan.py", without "hwtoolkit/"
    text: str

    @property
    def module(self):
        return f"hwtoolkit/{self.path}"[:-3].removesuffix("/__init__").replace("/", ".")

    @cached_property
    def tree(self):
        return ast.parse(self.text)

    @cached_property
    def _all_nodes(self):
        return list(ast.walk(self.tree))

    def nodes(self, *kinds):
        return [node for node in self._all_nodes if isinstance(node, kinds)]

    def imports(self):
        """Dotted names, with those that are imported inside functions."""
        for node in self.nodes(ast.Import, ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{self.path} has a relative import"
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            yield from (start + alias.name for alias in node.names)


SOURCES = [
    Source(path.relative_to(ROOT).as_posix().removeprefix("hwtoolkit/"), path.read_text("utf-8"))
    for folder in ("hwtoolkit", "calibration", "drivers", "gui", "sim")
    for path in sorted((ROOT / folder).rglob("*.py"))
]


def faults(check, sources=SOURCES):
    """Each (line, text) that ``check`` yields for a source, as "path:line: text"."""
    return [f"{one.path}:{line}: {text}" for one in sources for line, text in check(one)]
