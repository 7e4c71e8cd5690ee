"""The default method is steered by named numbers, and each name is in use."""

import ast
import re
from pathlib import Path

from fiestas import _proposals
from fiestas._methods.hybrid import settings

FOLDERS = Path(settings.__file__).parent, Path(_proposals.__file__).parent
SOURCES, KERNELS = (
    [path.read_text("utf-8") for folder in FOLDERS for path in folder.rglob(pattern)]
    for pattern in ("*.py", "*.pyx")
)


def test_every_setting_is_read_where_it_can_be_changed_for_a_run():
    read = set(re.findall(r"\bsettings\.([A-Z_]+)", "".join(SOURCES + KERNELS)))
    assert read == {name for name in vars(settings) if name.isupper()}


def test_few_numbers_stand_bare_in_functions():
    nodes = (node for source in SOURCES for node in ast.walk(ast.parse(source)))
    bodies = [node for node in nodes if isinstance(node, ast.FunctionDef)]
    constants = {
        each for body in bodies for each in ast.walk(body) if isinstance(each, ast.Constant)
    }
    numbers = [each.value for each in constants if type(each.value) in (int, float)]
    assert len([number for number in numbers if number not in (0, 1, 2)]) < 30
