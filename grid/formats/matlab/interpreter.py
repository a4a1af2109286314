"""Runs a parsed case file.

A statement that is not understood leaves its target `Unknown`, and so does any that reads an
unknown value. The file is refused only if that reaches the data, or if the statement could have
changed anything at all, as a call to a script can.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from nosepoint.grid.formats.matlab import library, values
from nosepoint.grid.formats.matlab.syntax import MatlabError, SyntaxNode
from nosepoint.grid.formats.matlab.values import EMPTY, Matrix, NotUnderstoodError, Subscript

MAX_WORK = 40_000_000  # in cells computed; it bounds both time and memory
_NODE_WORK = 40
_HARMLESS = (
    "disp",
    "display",
    "fprintf",
    "printf",
    "warning",
    "clc",
    "format",
    "close",
    "tic",
    "toc",
)
_ESCAPES = ("eval", "evalc", "evalin", "assignin", "feval", "run")
_FAULTS = (NotUnderstoodError, ArithmeticError, ValueError)


@dataclass(frozen=True, slots=True)
class Unknown:
    position: int
    cause: str


Value: TypeAlias = "Matrix | str | tuple[str, ...] | dict[str, Value] | Unknown"


class _ReadsUnknownError(NotUnderstoodError):
    def __init__(self, unknown: Unknown) -> None:
        self.unknown = unknown


class _ReturnError(Exception):
    pass


def run(body: SyntaxNode) -> dict[str, Value]:
    """The variables that the statements leave."""
    machine = _Machine()
    try:
        machine.execute(body)
    except _ReturnError:
        return machine.variables
    return machine.variables


def _unknown(error: Exception, node: SyntaxNode) -> Unknown:
    if isinstance(error, _ReadsUnknownError):
        return error.unknown
    plain = isinstance(error, NotUnderstoodError)
    return Unknown(node.position, str(error) if plain else "the result is not a real number")


def _known(value: Value) -> Value:
    if isinstance(value, Unknown):
        raise _ReadsUnknownError(value)
    return value


def _numeric(value: Value) -> Matrix:
    value = _known(value)
    if not isinstance(value, Matrix):
        raise NotUnderstoodError("text or a structure where numbers belong")
    return value


class _Machine:
    def __init__(self) -> None:
        self.variables: dict[str, Value] = {}
        self.work = 0
        self.end: int | None = None

    def spend(self, work: int, node: SyntaxNode) -> None:
        self.work += work
        if self.work > MAX_WORK:
            raise MatlabError(node.position, "the file computes more than a case file should")

    def execute(self, node: SyntaxNode) -> None:
        self.spend(_NODE_WORK, node)
        try:
            if node.kind == "block":
                for statement in node.parts:
                    self.execute(statement)
            elif node.kind == "if":
                branches = zip(node.parts[::2], node.parts[1::2], strict=True)
                if chosen := next((body for test, body in branches if self.holds(test)), None):
                    self.execute(chosen)
            elif node.kind == "for":
                self.loop(node)
            elif node.kind == "assign":
                self.assign(node)
            else:
                self.command(node)
        except _FAULTS as error:
            unknown = _unknown(error, node)
            raise MatlabError(unknown.position, unknown.cause) from None

    def holds(self, node: SyntaxNode) -> bool:
        cells = self.matrix(node).cells
        return bool(cells) and all(cells)

    def loop(self, node: SyntaxNode) -> None:
        columns = self.matrix(node.parts[0])
        for k in range(columns.width):
            self.variables[node.text] = values.select(columns, [None, values.scalar(k + 1)])
            self.execute(node.parts[1])

    def command(self, node: SyntaxNode) -> None:
        name = node.parts[0].text if node.kind == "index" else node.text
        arguments = [part.text for part in node.parts[1:]]
        if name in self.variables or name not in (
            *_HARMLESS,
            "return",
            "define_constants",
            "clear",
        ):
            self.evaluate(node)
        elif name == "return":
            raise _ReturnError
        elif name == "define_constants":
            for table in library.INDEX_FUNCTIONS.values():
                self.variables |= {key: values.scalar(number) for key, number in table.items()}
        elif name == "clear":
            for variable in list(self.variables) if arguments in ([], ["all"]) else arguments:
                self.variables.pop(variable, None)
        else:
            self.skip(node)

    def skip(self, node: SyntaxNode) -> None:
        """Pass over an expression, unless it could run code. That is work too, in a loop."""
        pending = [node]
        while pending:
            part = pending.pop()
            self.spend(_NODE_WORK // 8, part)
            if part.kind == "name" and part.text in _ESCAPES and part.text not in self.variables:
                raise MatlabError(part.position, f"nosepoint does not evaluate '{part.text}'")
            pending += part.parts

    def assign(self, node: SyntaxNode) -> None:
        source, *targets = node.parts
        results: Sequence[Value]
        try:
            results = self.outputs(source, len(targets))
        except _FAULTS as error:
            self.skip(source)
            results = [_unknown(error, node)] * len(targets)
        deletes = source.kind == "matrix" and not source.parts
        for target, result in zip(targets, results, strict=False):
            self.store(target, result, deletes)

    def outputs(self, node: SyntaxNode, count: int) -> Sequence[Value]:
        name = node.parts[0].text if node.kind == "index" else node.text
        results: Sequence[Value]
        if node.kind in ("name", "index") and name in library.INDEX_FUNCTIONS:
            results = [values.scalar(number) for number in library.INDEX_FUNCTIONS[name].values()]
        elif name == "size" and count == 2:
            results = [values.scalar(extent) for extent in self.matrix(node).cells]
        else:
            results = [self.evaluate(node)]
        if len(results) < count:
            raise NotUnderstoodError(f"{count} results from '{name}'")
        return results

    def store(self, target: SyntaxNode, value: Value, deletes: bool = False) -> None:
        if target.kind == "name":
            self.variables[target.text] = value
            return
        if target.kind not in ("field", "index", "content"):
            raise NotUnderstoodError("cannot assign to this")
        holder = target.parts[0]
        try:
            value = self.changed(self.current(holder), target, value, deletes)
        except _FAULTS as error:
            value = _unknown(error, target)
        self.store(holder, value)

    def current(self, node: SyntaxNode) -> Value:
        """The value of a place about to be changed. One that does not exist yet is empty."""
        if node.kind == "name":
            return _known(self.variables.get(node.text, EMPTY))
        if node.kind == "field":
            holder = self.current(node.parts[0])
            return _known(holder.get(node.text, EMPTY)) if isinstance(holder, dict) else EMPTY
        return self.evaluate(node)

    def changed(self, old: Value, target: SyntaxNode, value: Value, deletes: bool) -> Value:
        if target.kind == "field" and (isinstance(old, dict) or old == EMPTY):
            fields = old if isinstance(old, dict) else {}
            self.spend(len(fields) * 4, target)
            return {**fields, target.text: value}
        if target.kind != "index":
            raise NotUnderstoodError("cannot assign to this")
        matrix = _numeric(old)
        subscripts = self.subscripts(matrix, target.parts[1:])
        if deletes:
            result = values.deleted(matrix, subscripts)
        else:
            result = values.assigned(matrix, subscripts, _numeric(value))
        self.spend(
            len(result.cells) // (1 if len(result.cells) != len(matrix.cells) else 16), target
        )
        return result

    def subscripts(self, matrix: Matrix, nodes: Sequence[SyntaxNode]) -> list[Subscript]:
        if len(nodes) not in (1, 2):
            raise NotUnderstoodError(f"{len(nodes)} indices")
        extents = (matrix.height, matrix.width) if len(nodes) == 2 else (len(matrix.cells),)
        outer, places = self.end, 1
        subscripts: list[Subscript] = []
        try:
            for node, self.end in zip(nodes, extents, strict=True):
                subscript = None if node.kind == "colon" else self.matrix(node)
                places *= max(len(subscript.cells) if subscript else self.end or 0, 1)
                subscripts.append(subscript)
        finally:
            self.end = outer
        self.spend(min(places, values.MAX_CELLS), nodes[0])
        return subscripts

    def matrix(self, node: SyntaxNode) -> Matrix:
        matrix = _numeric(self.evaluate(node))
        self.spend(max(len(matrix.cells), matrix.height, matrix.width), node)
        return matrix

    def evaluate(self, node: SyntaxNode) -> Value:
        self.spend(_NODE_WORK, node)
        match node.kind:
            case "row":
                return values.row_of(node.numbers)
            case "text":
                return node.text
            case "group":
                return self.evaluate(node.parts[0])
            case "name" if node.text in self.variables:
                return _known(self.variables[node.text])
            case "field":
                holder = self.evaluate(node.parts[0])
                if isinstance(holder, dict) and node.text in holder:
                    return _known(holder[node.text])
                raise NotUnderstoodError(f"there is no field '{node.text}'")
            case "cells":
                cells = [cell for row in node.parts for cell in row.parts or [row]]
                self.spend(len(cells), node)
                if all(cell.kind == "text" for cell in cells):
                    return tuple(cell.text for cell in cells)
            case "index" if node.parts[0].text == "struct" and len(node.parts) == 1:
                return {}
        result = self.compute(node)
        self.spend(len(result.cells), node)
        return result

    def compute(self, node: SyntaxNode) -> Matrix:
        parts = node.parts
        match node.kind:
            case "name" if node.text == "end" and self.end is not None:
                return values.scalar(self.end)
            case "name":
                return library.call(node.text, ())
            case "index" if parts[0].kind == "name" and parts[0].text not in self.variables:
                return self.call(parts[0].text, parts[1:])
            case "index":
                matrix = _numeric(self.evaluate(parts[0]))
                return values.select(matrix, self.subscripts(matrix, parts[1:]))
            case "binary" if node.text in ("&&", "||"):
                return values.scalar((all if node.text == "&&" else any)(map(self.holds, parts)))
            case "binary":
                return values.binary(node.text, self.matrix(parts[0]), self.matrix(parts[1]))
            case "unary" if node.text in ("~", "!"):
                return library.call("not", [self.matrix(parts[0])])
            case "unary":
                return values.binary(
                    ".*", values.scalar(float(node.text + "1")), self.matrix(parts[0])
                )
            case "transpose":
                return self.matrix(parts[0]).transposed()
            case "range":
                first, *step, last = (self.matrix(part).item() for part in parts)
                return values.span(first, step[0] if step else 1.0, last)
            case "beside":
                return values.beside([self.matrix(part) for part in parts])
            case "matrix":
                return self.stack(parts)
        raise NotUnderstoodError("nosepoint evaluates real matrices only")

    def call(self, name: str, arguments: Sequence[SyntaxNode]) -> Matrix:
        if name in ("size", "length", "numel", "isempty"):  # these cost nothing, however large
            return library.call(name, [_numeric(self.evaluate(node)) for node in arguments])
        given = [self.evaluate(node) for node in arguments]
        matrices = [value for value in given if isinstance(value, Matrix)]
        if len(matrices) != len(given):
            raise NotUnderstoodError(f"nosepoint does not evaluate this call of '{name}'")
        for node, matrix in zip(arguments, matrices, strict=True):
            self.spend(max(len(matrix.cells), matrix.height, matrix.width), node)
        return library.call(name, matrices)

    def stack(self, rows: Sequence[SyntaxNode]) -> Matrix:
        parts: list[Matrix] = []
        for row in rows:
            try:
                part = self.matrix(row)
                if parts and part.cells and part.width != parts[0].width:
                    raise NotUnderstoodError(
                        f"a row of {part.width} values, where the first has {parts[0].width}"
                    )
            except _FAULTS as error:
                raise _ReadsUnknownError(_unknown(error, row)) from None
            if part.cells:
                parts.append(part)
        return values.stacked(parts)
