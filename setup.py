"""Builds the Cython kernels. Everything else about the package is in pyproject.toml."""

import os
import sys

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("SCIPY_SQP_EXT_BOUNDSCHECK") == "1"
FLAGS = ["-g0", "-O2", "-ftree-vectorize"] + ["-fno-plt"] * (sys.platform == "linux")

kernels = Extension(
    "*",
    ["scipy_sqp_ext/**/*.pyx"],
    include_dirs=[numpy.get_include()],
    define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
    extra_compile_args=[] if CHECKED or os.name == "nt" else FLAGS,
)
directives = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,  # The interpreter calls built-in functions sooner.
}
# Cython does not notice a change of directives, so each kind of build has its own C files.
sources = "build/checked" if CHECKED else "build/fast"
setup(
    ext_modules=cythonize([kernels], compiler_directives=directives, build_dir=sources),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
