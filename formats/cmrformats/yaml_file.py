"""A YAML 1.2 or JSON file as plain values, which remembers the line of every key."""

import io
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeVar

from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode, SequenceNode
from ruamel.yaml.reader import ReaderError

from cmrcore.settings.base import Spec
from cmrcore.settings.validation import validate
from cmrcore.support import limits
from cmrcore.support.messages import InputError, Key
from cmrformats.text import normalised, read_text

SpecType = TypeVar("SpecType", bound=Spec)

_TAG = "tag:yaml.org,2002:"
_LONE_TAG = re.compile(r"(&\S+\s+)?!\s")
_QUOTE_HINT = "Put the whole text in quotes."
_BACKSLASH_HINT = (
    "In double quotes, YAML takes a backslash for an escape. Write a path with forward slashes, or in "
    "single quotes."
)
_FILE_KEYS = {"path", "design_tables"}
# Under these keys a numeral such as 4.10 or 2E1 is a label.
_LABEL_KEYS = {
    *("groups", "levels", "columns", "covariates", "sheet", "lost", "no_mark", "labels", "path"),
    *("name", "model", "reduced", "general", "states", "events", "subtract_stratum"),
}


@dataclass(frozen=True)
class YamlFile:
    path: Path
    content: dict[str, Any]
    lines: dict[Key, int]

    def validate(self, spec: type[SpecType]) -> SpecType:
        with self.locating():
            return validate(spec, self.content)

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Give this file, and the line of its key, to any refusal that names no file."""
        try:
            yield
        except InputError as error:
            if error.file is None:
                error.file, error.line = str(self.path), self._line_of(error.key)
            raise

    def _line_of(self, key: Key) -> int | None:
        return self.lines.get(key) or self._line_of(key[:-1]) if key else None


def read_yaml(path: str | Path) -> YamlFile:
    """Read a file of `key: value` settings. Follow with `.validate(SomeSpec)`."""
    path = Path(path)
    if path.is_file() and path.stat().st_size > limits.YAML_BYTES:
        raise InputError(f"the file is larger than the limit of {limits.YAML_BYTES:,} bytes", str(path))
    typed = read_text(path, as_typed=True)
    content, lines = parse_yaml(normalised(typed), str(path))
    if typed != normalised(typed):
        with suppress(InputError):
            content = _with_typed_names(content, parse_yaml(typed, str(path))[0])
    if not isinstance(content, dict):
        found = "is empty" if content is None else "holds no settings"
        raise InputError(f"the file {found}. Write one `key: value` a line.", str(path))
    # A heading is left without a value when all its lines are commented out.
    return YamlFile(path, {key: value for key, value in content.items() if value is not None}, lines)


def _with_typed_names(content: Any, typed: Any) -> Any:
    """To a file system or a workbook, names that look the same need not be."""
    if not (isinstance(content, dict) and isinstance(typed, dict)):
        return content
    restored = {key: _with_typed_names(value, typed.get(key)) for key, value in content.items()}
    names = {*_FILE_KEYS, "sheet"} & content.keys() & typed.keys()
    return restored | {key: typed[key] for key in names if type(typed[key]) is type(content[key])}


def yaml_text(content: dict[str, Any]) -> str:
    """Settings as they would be typed, with each innermost list on one line."""
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    yaml.width = 100
    yaml.dump(content, text)
    return text.getvalue()


def parse_flag(text: str, flag: str, key: Key) -> Any:
    """A value on the command line. Unless it opens a list, a set of keys or a quote, it is a single one."""
    if text.startswith(tuple("[{'\"")) or re.fullmatch(r"[-+]?\w[\w.+-]*", text):
        return parse_yaml(text, flag, key)[0]
    return text


def parse_yaml(text: str, file: str, key: Key = ()) -> tuple[Any, dict[Key, int]]:
    """The value of the text, which stands at `key`, and the line of each key in it."""
    # YAML refuses a tab even at the end of a line, where nobody can see it.
    text = "\n".join(line.rstrip(" \t") for line in text.split("\n"))
    builder = _Builder(text, file)
    # The parser's time grows with the square of the depth of brackets, so they are counted first.
    depths = accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", text))
    if max(depths, default=0) > limits.YAML_DEPTH:
        raise builder.too_deep(None)
    try:
        root = builder.yaml.compose(text)
        return None if root is None else builder.build(root, key), builder.lines
    except MarkedYAMLError as error:
        raise _syntax_refusal(error, text, file) from None
    except ReaderError as error:
        line = text.count("\n", 0, error.position) + 1
        raise InputError("this line holds a control character. Delete it.", file, line) from None
    except RecursionError:
        raise builder.too_deep(None) from None
    except InputError:
        raise
    except (AssertionError, ValueError, OverflowError) as error:
        # The parser asserts the version in a %YAML line, and hands the digits of an escape straight to chr.
        hint = "Remove the %YAML line." if isinstance(error, AssertionError) else _BACKSLASH_HINT
        raise InputError(f"not valid YAML. {hint}", file, builder.yaml.reader.line + 1) from None


def _syntax_refusal(error: MarkedYAMLError, text: str, file: str) -> InputError:
    problem = str(error.problem)
    # An open bracket or quote is noticed late, so the place where it began says more.
    unclosed = re.search("flow|quoted|simple key", error.context or "")
    mark = error.context_mark if unclosed and error.context_mark else error.problem_mark
    line = text.split("\n")[error.problem_mark.line]
    if "\t" in line:
        hint = "Use spaces instead of tabs."
    elif "escape" in problem or ('\\"' in text.split("\n")[mark.line] and unclosed):
        hint = _BACKSLASH_HINT
    elif "%YAML" in line:
        hint = "Remove the %YAML line."
    elif "another document" in problem:
        hint = "Keep one set of settings in a file: remove the `---`."
    else:
        hint = "Check the indentation and brackets, and quote any text that holds one of [ ] { } , : # & * !"
    return InputError(f"not valid YAML ({problem}). {hint}", file, mark.line + 1)


class _Builder:
    """Turns nodes into plain values, counting them so that aliases cannot multiply without end."""

    def __init__(self, text: str, file: str) -> None:
        self.text = text
        self.file = file
        self.yaml = YAML(typ="safe", pure=True)
        self.yaml.composer.warn_double_anchors = False  # YAML allows it: the latest one holds
        self.lines: dict[Key, int] = {}
        self.values = 0

    def build(self, node: Node, key: Key) -> Any:
        self.values += 1
        if self.values > limits.YAML_VALUES:
            raise InputError(
                f"with its aliases expanded, the file has over {limits.YAML_VALUES:,} values, the limit",
                self.file,
            )
        if len(key) > limits.YAML_DEPTH:
            raise self.too_deep(node)
        self.lines.setdefault(key, node.start_mark.line + 1)
        self._check_tag(node)
        if isinstance(node, MappingNode):
            return self._mapping(node, key)
        if isinstance(node, SequenceNode):
            self._check_brackets(node, node.value)
            return [self.build(item, (*key, position)) for position, item in enumerate(node.value)]
        if _FILE_KEYS & set(key):
            self._check_backslashes(node)
        return self._label(node) if _LABEL_KEYS & set(key) else self._scalar(node)

    def too_deep(self, node: Node | None) -> InputError:
        return self._refusal(node, f"settings are nested deeper than the limit of {limits.YAML_DEPTH} levels")

    def _mapping(self, node: MappingNode, key: Key) -> dict[str, Any]:
        self._check_brackets(node, [part for pair in node.value for part in pair])
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for label, value in node.value:
            if not isinstance(label, ScalarNode):
                raise self._refusal(label, f"a key must be a plain name. {_QUOTE_HINT}")
            name = label.value
            if name in own:
                first = self.lines[(*key, name)]
                raise self._refusal(label, f"'{name}' was already given on line {first}. Keep one of them.")
            if label.tag == f"{_TAG}merge":
                merged = self._merged(value, (*key, name))
            else:
                self.lines[(*key, name)] = label.start_mark.line + 1
                own[name] = self.build(value, (*key, name))
        return merged | own

    def _merged(self, node: Node, key: Key) -> dict[str, Any]:
        value = self.build(node, key)
        parts = value if isinstance(value, list) else [value]
        if not all(isinstance(part, dict) for part in parts):
            raise self._refusal(node, "`<<` takes the alias of a set of keys")
        return {name: item for part in reversed(parts) for name, item in part.items()}

    def _scalar(self, node: Node) -> Any:
        kind = str(node.tag).removeprefix(_TAG)
        if kind not in ("str", "null", "bool", "int", "float", "timestamp", "value"):
            raise self._refusal(node, f"the tag '!!{kind}' is not allowed. Remove it.")
        # Dates, and labels such as 007 or 1_2, stay as typed.
        if kind in ("str", "timestamp", "value") or re.fullmatch(r"0\d+|.*_.*", node.value):
            # JSON writes a rare character as two escapes.
            return node.value.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        try:
            return self.yaml.constructor.construct_object(node)
        except (ValueError, KeyError, IndexError):
            raise self._refusal(node, f"'{node.value[:40]}' is not a valid {kind}") from None

    def _check_tag(self, node: Node) -> None:
        if not str(node.tag).startswith(_TAG):
            raise self._refusal(node, f"YAML reads '{node.tag}' as a tag. {_QUOTE_HINT}")
        # The parser keeps no trace of a lone !, which would turn a condition into its opposite.
        if _LONE_TAG.match(self.text, node.start_mark.index):
            raise self._refusal(node, f"YAML reads '!' as a tag, and drops it. {_QUOTE_HINT}")

    def _label(self, node: Node) -> Any:
        value = self._scalar(node)
        is_numeral = isinstance(value, int | float) and not isinstance(value, bool)
        return node.value if is_numeral and str(value) != node.value else value

    def _check_backslashes(self, node: Node) -> None:
        """Doubled ones, and the escapes that JSON writers use, are meant."""
        typed = self.text[node.start_mark.index : node.end_mark.index]
        if typed.startswith('"') and "\\" in re.sub(
            r"\\([\\/\n]|u[0-9a-fA-F]{4}|x[c-fC-F][0-9a-fA-F])", "", typed
        ):
            raise self._refusal(node, _BACKSLASH_HINT)

    def _check_brackets(self, collection: MappingNode | SequenceNode, parts: list[Node]) -> None:
        for part in parts if collection.flow_style else []:
            unquoted = isinstance(part, ScalarNode) and not part.style
            if unquoted and part.value.count("(") > part.value.count(")"):
                raise self._refusal(
                    part,
                    f"'{part.value}' has an unclosed bracket: inside [ ] or {{ }}, YAML cuts text at a "
                    f"comma. {_QUOTE_HINT}",
                )

    def _refusal(self, node: Node | None, message: str) -> InputError:
        return InputError(message, self.file, node.start_mark.line + 1 if node else None)
