"""Parses MATLAB source into a tree. There is no separate lexer: spaces matter inside brackets."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple, NoReturn

MAX_DEPTH = 40
MAX_NODES = 1_000_000


class MatlabError(Exception):
    """A statement that cannot be skipped. ``position`` is an offset into the source."""

    def __init__(self, position: int, cause: str) -> None:
        super().__init__(cause)
        self.position = position


class SyntaxNode(NamedTuple):
    kind: str
    position: int
    text: str = ""
    parts: Sequence[SyntaxNode] = ()
    numbers: Sequence[float] = ()


_SPACE = re.compile(r"(?:[ \t\xa0]++|\.\.\.[^\n]*+\n?|[%#][^\n]*+)*+")
_NAME = re.compile(r"[A-Za-z]\w*+", re.ASCII)
_NUMBER = re.compile(r"(?:\d++(?:\.(?![*/^']|\.\.)\d*+)?|\.\d++)(?:[eEdD][-+]?\d++)?", re.ASCII)
_TEXT = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,]++(?=[;\n%\]])")
_OPERATOR = re.compile(r"\|\||&&|[=~!<>]=|\.[*/]|[-+*/<>&|:]")
_POWER = re.compile(r"\.?\^")
_COMMAND = re.compile(r"[ \t]+[-A-Za-z][^\n;,%=(]*+(?![=(])")
_BLOCK_COMMENT = re.compile(r"[ \t]*%([{}])[ \t]*")
_LEVELS = ("||", "&&", "|", "&", "== ~= < <= > >=", ":", "+ -", "* / .* ./")
_LEVEL = {symbol: level for level, symbols in enumerate(_LEVELS) for symbol in symbols.split()}
_CLOSERS = ("end", "endif", "endfor", "endfunction", "else", "elseif", "function")
_UNSUPPORTED = ("while", "switch", "try", "parfor", "global", "persistent", "break", "continue")


def without_block_comments(source: str) -> str:
    """Reduce each line from ``%{`` to ``%}`` to an empty comment, so that line numbers stay."""
    if "%{" not in source:
        return source
    lines, depth = [], 0
    for line in source.split("\n"):
        mark = _BLOCK_COMMENT.fullmatch(line)
        depth += bool(mark and mark[1] == "{")
        lines.append("%" if depth else line)
        depth -= bool(depth and mark and mark[1] == "}")
    return "\n".join(lines)


def parse(source: str) -> tuple[list[str], SyntaxNode]:
    """The outputs and the body of the file's first function. A script has no outputs."""
    return _MatlabParser(source + "\n").program()


class _MatlabParser:
    def __init__(self, source: str) -> None:
        self.source = source
        self.at = 0
        self.depth = 0
        self.nodes = 0
        self.in_brackets = False

    def fail(self, cause: str = "") -> NoReturn:
        found = self.source[self.at : self.at + 20].split("\n")[0]
        unexpected = f"cannot read {found!r}" if found else "the statement is unfinished"
        raise MatlabError(self.at, cause or unexpected)

    def match(self, pattern: re.Pattern[str]) -> str:
        found = pattern.match(self.source, self.at)
        if not found:
            return ""
        self.at = found.end()
        return found[0]

    def peek(self) -> str:
        self.match(_SPACE)
        return self.source[self.at : self.at + 1]

    def take(self, letter: str) -> bool:
        found = self.peek() == letter
        self.at += found
        return found

    def expect(self, letter: str) -> None:
        if not self.take(letter):
            self.fail()

    def descend(self) -> None:
        self.depth += 1
        self.nodes += 1
        if self.depth > MAX_DEPTH:
            self.fail(f"nested more than {MAX_DEPTH} deep")
        if self.nodes > MAX_NODES:
            self.fail(f"more than {MAX_NODES:,} terms outside plain rows of numbers")

    def word(self) -> str:
        """The name that starts the next statement, left unread."""
        while self.peek() in ("\n", ";", ","):
            self.at += 1
        found = _NAME.match(self.source, self.at)
        return found[0] if found else ""

    def program(self) -> tuple[list[str], SyntaxNode]:
        outputs: list[str] = []
        if is_function := self.word() == "function":
            self.match(_NAME)
            first = self.expression()
            if self.take("="):
                outputs = [node.text for node in _targets(first)]
                self.expression()
        body = self.block()
        if is_function and self.word() in ("end", "endfunction"):
            self.match(_NAME)
        if self.word() != "function" and self.peek():
            self.fail()
        return outputs, body

    def block(self) -> SyntaxNode:
        self.descend()
        start, statements = self.at, []
        while self.word() not in _CLOSERS and self.peek():
            statements.append(self.statement())
        self.depth -= 1
        return SyntaxNode("block", start, parts=statements)

    def statement(self) -> SyntaxNode:
        word, start = self.word(), self.at
        if word in _UNSUPPORTED:
            self.fail(f"nosepoint does not evaluate '{word}'")
        self.at += len(word)
        if word in ("if", "for"):
            return self.control(word, start)
        if word and (words := self.match(_COMMAND)):
            arguments = [SyntaxNode("text", start, text) for text in words.split()]
            return SyntaxNode("index", start, parts=(SyntaxNode("name", start, word), *arguments))
        self.at = start
        node = self.expression()
        if self.take("="):
            node = SyntaxNode("assign", start, parts=(self.expression(), *_targets(node)))
        if self.peek() not in ("\n", ";", ",", ""):
            self.fail()
        return node

    def control(self, word: str, start: int) -> SyntaxNode:
        name = ""
        if word == "for":
            self.peek()
            name = self.match(_NAME) or self.fail()
            self.expect("=")
        parts = [self.expression(), self.block()]
        while word == "if" and (branch := self.word()) in ("elseif", "else"):
            self.match(_NAME)
            test = (
                self.expression()
                if branch == "elseif"
                else SyntaxNode("row", start, numbers=(1.0,))
            )
            parts += [test, self.block()]
        if self.word() not in ("end", "end" + word):
            raise MatlabError(start, f"'{word}' has no 'end'")
        self.match(_NAME)
        return SyntaxNode(word, start, name, parts)

    def operator(self) -> str:
        """The binary operator that comes next, left unread. In ``[1 -2]`` there is none."""
        before = self.at
        self.peek()
        found = _OPERATOR.match(self.source, self.at)
        spaced, self.at = self.at > before, before
        if not found:
            return ""
        sign = found[0] in ("+", "-") and self.source[found.end()] not in " \t."
        sign |= found[0] in ("+", "-") and bool(_NUMBER.match(self.source, found.end()))
        return "" if self.in_brackets and spaced and sign else found[0].replace("!", "~")

    def expression(self, lowest: int = 0) -> SyntaxNode:
        node, outer, ranges = self.unary(), self.depth, 0
        while (symbol := self.operator()) and _LEVEL[symbol] >= lowest:
            self.descend()
            self.peek()
            self.at += len(symbol)
            right = self.expression(_LEVEL[symbol] + 1)
            ranges += symbol == ":"
            if symbol == ":" and ranges == 2:
                node = node._replace(parts=(*node.parts, right))
            else:
                node = SyntaxNode(
                    "range" if symbol == ":" else "binary", node.position, symbol, (node, right)
                )
        self.depth = outer
        return node

    def unary(self, exponent: bool = False) -> SyntaxNode:
        """Powers bind tighter than signs, and from the left: ``-2^2`` is −4, ``2^3^2`` is 64."""
        outer = self.depth
        self.descend()
        letter, start = self.peek(), self.at
        if letter in ("+", "-", "~", "!"):
            self.at += 1
            placeholder = letter == "~" and self.peek() in (",", "]")
            node = SyntaxNode("name", start, "~")
            if not placeholder:
                node = SyntaxNode("unary", start, letter, (self.unary(exponent),))
        else:
            node = self.primary()
            while longer := self.suffixed(node, exponent):
                self.descend()
                node = longer
        self.depth = outer
        return node

    def suffixed(self, node: SyntaxNode, exponent: bool) -> SyntaxNode | None:
        before, start = self.at, node.position
        letter = self.peek()
        attached = self.at == before or not self.in_brackets
        if not exponent and (symbol := self.match(_POWER)):
            return SyntaxNode("binary", start, symbol, (node, self.unary(exponent=True)))
        if attached and not exponent and self.source.startswith(("'", ".'"), self.at):
            self.at += 1 + (letter == ".")
            return SyntaxNode("transpose", start, parts=(node,))
        if attached and letter in ("(", "{"):
            kind, closer = ("index", ")") if letter == "(" else ("content", "}")
            return SyntaxNode(kind, start, parts=(node, *self.arguments(closer)))
        if attached and letter == "." and _NAME.match(self.source, self.at + 1):
            self.at += 1
            return SyntaxNode("field", start, self.match(_NAME), (node,))
        self.at = before
        return None

    def arguments(self, closer: str) -> list[SyntaxNode]:
        self.at += 1
        outer, self.in_brackets = self.in_brackets, False
        arguments: list[SyntaxNode] = []
        while not self.take(closer):
            if arguments:
                self.expect(",")
            arguments.append(SyntaxNode("colon", self.at) if self.take(":") else self.expression())
        self.in_brackets = outer
        return arguments

    def primary(self) -> SyntaxNode:
        letter, start = self.peek(), self.at
        if text := self.match(_NUMBER):
            if suffix := self.match(_NAME):
                if suffix not in ("i", "j"):
                    self.fail(f"cannot read {text + suffix!r:.30}")
                return SyntaxNode("complex", start)
            if self.source[self.at] == "." and self.source[self.at + 1].isdigit():
                self.at = start
                self.fail()
            return SyntaxNode("row", start, numbers=(float(text.lower().replace("d", "e")),))
        if text := self.match(_NAME):
            return SyntaxNode("name", start, text)
        if text := self.match(_TEXT):
            return SyntaxNode("text", start, text[1:-1].replace(letter * 2, letter))
        if letter in ("[", "{"):
            return self.brackets(letter)
        if self.take("@"):
            parameters = self.arguments(")") if self.peek() == "(" else []
            return SyntaxNode("handle", start, parts=(*parameters, self.expression()))
        inner = self.arguments(")") if letter == "(" else []
        if len(inner) != 1:
            self.at = start
            self.fail()
        return SyntaxNode("group", start, parts=inner)

    def brackets(self, opener: str) -> SyntaxNode:
        start, closer = self.at, "]" if opener == "[" else "}"
        self.at += 1
        outer, self.in_brackets = self.in_brackets, True
        rows = []
        while (letter := self.peek()) != closer:
            if not letter:
                raise MatlabError(start, f"'{opener}' is never closed")
            if letter in ("\n", ";"):
                self.at += 1
            else:
                rows.append(self.plain_row() or self.row(closer))
        self.at += 1
        self.in_brackets = outer
        return SyntaxNode("matrix" if opener == "[" else "cells", start, parts=rows)

    def plain_row(self) -> SyntaxNode | None:
        """The fast path: a row of nothing but numbers."""
        start = self.at
        try:
            numbers = tuple(map(float, self.match(_PLAIN_ROW).replace(",", " ").split()))
        except ValueError:
            numbers = ()
        if numbers:
            return SyntaxNode("row", start, numbers=numbers)
        self.at = start
        return None

    def row(self, closer: str) -> SyntaxNode:
        start, cells = self.at, []
        while self.peek() not in ("\n", ";", closer, ""):
            cells.append(self.expression())
            self.take(",")
        return SyntaxNode("beside", start, parts=cells)


def _targets(node: SyntaxNode) -> Sequence[SyntaxNode]:
    """What stands left of ``=``: one place, or ``[a, b]``."""
    if node.kind == "matrix" and len(node.parts) == 1 and node.parts[0].parts:
        return node.parts[0].parts
    return (node,)
