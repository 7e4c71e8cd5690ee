"""GCC accepts its own built-ins even with -std=c11, so `make portable` alone would not see them."""

import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "fiestas"
EXTENSION = re.compile(r"__builtin|__attribute|__u?int128|__typeof|__restrict|__asm|\b_mm\d*_")
# The preprocessor marks the lines of system headers with a 3.
OWN_LINES = re.compile(r'^# \d+ "(.*)"(?: [12])?\n((?:(?!#).*\n)*)', re.MULTILINE)


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a compiler")
@pytest.mark.parametrize("header", sorted(PACKAGE.rglob("*.h")), ids=lambda path: path.name)
def test_each_header_has_a_path_in_standard_c(header):
    command = ["cc", "-std=c11", "-pedantic-errors", "-DFIESTAS_PORTABLE", "-xc", "-"]
    command += [f"-I{PACKAGE / '_kernels'}", "-isystem", sysconfig.get_path("include")]
    source = f'#include <Python.h>\n#include "{header.as_posix()}"\n'
    subprocess.run([*command, "-fsyntax-only"], input=source, text=True, check=True)
    expanded = subprocess.check_output([*command, "-E"], input=source, text=True)
    for origin, text in OWN_LINES.findall(expanded):
        assert not EXTENSION.search(text), origin


def test_cython_files_name_no_extension():
    for path in PACKAGE.rglob("*.p[yx][xd]"):
        assert not EXTENSION.search(path.read_text(encoding="utf-8")), path
