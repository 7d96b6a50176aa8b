"""The source keeps to the rules on names, docstrings and conditions that no linter checks."""

import ast
import re
from collections import defaultdict

import pytest

from test_layout import HOMES, ROOT, SOURCES

TREES = {
    path: ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES if path.suffix == ".py"
}
# A docstring that opens with one of these has no subject of its own.
FRAGMENT = re.compile(r"(And|As|By|For|From|In|Its?|Of|Or|So|That|Their|They|Those|Whether|With) ")
# A function's docstring opens with a verb, so it opens with none of these either.
NO_VERB = re.compile(r"(An?|All|Each|How|If|None|The|These|What|When|Where|Which|Who) |`")
KINDS = re.compile(r"\b(Survival|Response|Measure|Control|Reference)\b")


def found_in_the_source(check, trees=TREES):
    return [
        f"{path.relative_to(ROOT)}:{getattr(node, 'lineno', 1)}"
        for path, tree in trees.items()
        for node in ast.walk(tree)
        if check(node)
    ]


def is_condition(node):
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) in ("all", "any", "bool", "isinstance")
    if isinstance(node, ast.UnaryOp):
        return isinstance(node.op, ast.Not)
    return isinstance(node, ast.Compare | ast.BoolOp)


def is_sequence(node):
    is_text = isinstance(node, ast.Constant) and isinstance(node.value, str)
    return is_text or isinstance(node, ast.JoinedStr | ast.List | ast.Tuple)


def hides_a_condition(node):
    if isinstance(node, ast.Subscript):
        return is_sequence(node.value) and is_condition(node.slice)
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult):
        sides = node.left, node.right
        return any(map(is_sequence, sides)) and any(map(is_condition, sides))
    return False


def has_a_fragment(node):
    if isinstance(node, ast.FunctionDef):
        text = ast.get_docstring(node) or ""
        return bool(FRAGMENT.match(text) or NO_VERB.match(text))
    if isinstance(node, ast.ClassDef | ast.Module):
        text = ast.get_docstring(node)
        # A sentence may open with a phrase, as "For a response, the benefit is ..." does.
        return text is None or bool(FRAGMENT.match(text) and "," not in text.split(".")[0])
    return False


def asks_for_a_kind(node):
    """Return whether code tests an endpoint's name, or an endpoint's or a comparison's class."""
    if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
        return bool(KINDS.search(ast.unparse(node.args[1])))
    if isinstance(node, ast.Compare) and "endpoint" in ast.unparse(node):
        named = {getattr(side, "value", None) for side in (node.left, *node.comparators)}
        is_equality = isinstance(node.ops[0], ast.Eq | ast.NotEq)
        return is_equality and bool(named & {"survival", "response", "measure"})
    return False


@pytest.mark.parametrize(
    ("check", "bad", "good"),
    [
        (hides_a_condition, '", and more" * (n > 1)', '"-" * n'),
        (hides_a_condition, "bool(lines) * [title]", "mask * (x > 0)"),
        (hides_a_condition, '("no", "yes")[not empty]', "values[x > 0]"),
        (has_a_fragment, 'def f(): "With its number."', 'def f(): "Return its number."'),
        (has_a_fragment, 'def f(): "The next look."', "def f(): pass"),
        (has_a_fragment, "class A: pass", 'class A: "A look is an interim test."'),
        (asks_for_a_kind, 'a.endpoint == "measure"', "a.endpoint == b.endpoint"),
        (asks_for_a_kind, "isinstance(a, Reference)", "isinstance(a, Mapping)"),
    ],
)
def test_each_check_tells_bad_code_from_good(check, bad, good):
    verdicts = [any(map(check, ast.walk(ast.parse(code).body[0]))) for code in (bad, good)]
    assert verdicts == [True, False]


def test_conditions_are_written_as_conditions():
    assert found_in_the_source(hides_a_condition) == []


def test_every_class_and_module_has_a_docstring_and_none_is_a_fragment():
    assert found_in_the_source(has_a_fragment) == []


def test_only_the_statistics_ask_which_endpoint_or_comparison_they_have():
    stats = HOMES["basketppmx"] / "_stats"
    outside = {path: tree for path, tree in TREES.items() if stats not in path.parents}
    assert found_in_the_source(asks_for_a_kind, outside) == []


def test_no_two_classes_share_a_name():
    homes = defaultdict(list)
    for path in SOURCES:
        if path.suffix in (".py", ".pyx"):
            text = path.read_text(encoding="utf-8")
            for name in re.findall(r"^(?:cdef )?class _?(\w+)", text, re.M):
                homes[name].append(path.name)
    assert {"Dataset", "Chain"} <= set(homes)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}
