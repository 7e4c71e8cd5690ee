"""Compile every Cython file in the package.

With FIESTAS_PORTABLE=1 the kernels are standard C, as they are for any compiler without GNU
extensions. With FIESTAS_SANITIZE=1 they also check bounds, and run under the address and
undefined-behaviour sanitizers.
"""

import os
from pathlib import Path

import numpy as np
from Cython.Build import cythonize
from scipy.stats import qmc
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SANITIZE = os.environ.get("FIESTAS_SANITIZE") == "1"
PORTABLE = os.environ.get("FIESTAS_PORTABLE") == "1" or SANITIZE
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
# Fused multiply-adds would make results depend on the processor. GCC and Clang spell flags alike.
GNU_FLAGS = ["-ffp-contract=off", "-fno-math-errno", "-fno-trapping-math", "-fno-wrapv"]
GNU_FLAGS += ["-O1", "-g1", *SANITIZERS] if SANITIZE else ["-O3", "-g0"]
GNU_FLAGS += ["-std=c11", "-Werror=vla", "-Werror=pointer-arith"] if PORTABLE else []
MSVC_FLAGS = ["/std:c11", "/O2", "/fp:precise", "/FI_msvc.h"]
DIRECTIVES = {
    "language_level": 3,
    "binding": False,  # Python has a quicker way to call plain built-in functions
    "boundscheck": SANITIZE,
    "initializedcheck": SANITIZE,
    "show_performance_hints": not SANITIZE,
    "wraparound": False,
    "cdivision": True,
}

# Cython's support code, which it generates once rather than into every module.
SHARED = "fiestas._cython_support"
GENERATED = Path("build/include")
SOBOL_BITS, SOBOL_AXES = 16, 129  # a Student-t component takes an axis more than the points have


def write_sobol_directions() -> None:
    """Take the direction numbers from SciPy now: importing `scipy.stats` takes a second."""
    sobol, rows = qmc.Sobol(SOBOL_AXES, scramble=False), []
    for bit in range(SOBOL_BITS):
        # In the order of the Gray code, this point is made of one direction alone.
        point = sobol.reset().fast_forward(2 ** (bit + 1) - 1).random(1)[0]
        rows.append("{" + ", ".join(f"{int(x * 2**32)}U" for x in point) + "},\n")
    GENERATED.mkdir(parents=True, exist_ok=True)
    (GENERATED / "sobol_directions.h").write_text(
        f"#include <stdint.h>\nenum {{ {SOBOL_BITS=}, {SOBOL_AXES=} }};\n"
        f"static const uint32_t SOBOL_DIRECTIONS[SOBOL_BITS][SOBOL_AXES] = {{\n{''.join(rows)}}};\n"
    )


def extension(name: str, source: str) -> Extension:
    return Extension(
        name,
        [source],
        include_dirs=["fiestas/_kernels", GENERATED.as_posix(), np.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_23_API_VERSION")]
        + ([("FIESTAS_PORTABLE", None)] if PORTABLE else []),
        depends=[header.as_posix() for header in Path("fiestas").rglob("*.h")],
    )


class BuildWithFlags(build_ext):
    """Only now is the compiler known."""

    def build_extension(self, ext: Extension) -> None:
        if self.compiler.compiler_type == "msvc":
            ext.extra_compile_args = MSVC_FLAGS
        else:
            ext.extra_compile_args = [*GNU_FLAGS, "-O1"] if ext.name == SHARED else GNU_FLAGS
            ext.extra_link_args = SANITIZERS if SANITIZE else []
        super().build_extension(ext)


write_sobol_directions()
extensions = [extension(SHARED, "fiestas/_cython_support.c")] + [
    extension(".".join(path.with_suffix("").parts), path.as_posix())
    for path in sorted(Path("fiestas").rglob("*.pyx"))
]
setup(
    ext_modules=cythonize(
        extensions,
        compiler_directives=DIRECTIVES,
        build_dir="build/sanitize/c" if SANITIZE else "build/c",
        shared_utility_qualified_name=SHARED,
    ),
    cmdclass={"build_ext": BuildWithFlags},
    options={"build_ext": {"parallel": os.cpu_count()}},
)
