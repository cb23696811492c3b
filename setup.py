"""Builds the extension modules, and the page for PyPI. Everything else is in pyproject.toml."""

import os
import re
import sysconfig
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("CFO_BOUNDS_CHECK") == "1"
STABLE_ABI = not sysconfig.get_config_var("Py_GIL_DISABLED")  # free-threaded Python lacks one
PACKAGE = Path("src/cfo")
SIMD = PACKAGE / "_simd"
SHARED = PACKAGE / "_cython.c"  # generated: one copy of the memoryview code, for every module


class ReproducibleBuild(build_ext):
    """Forbids the compiler to fuse or reorder floating-point operations."""

    def build_extensions(self):
        if self.compiler.compiler_type == "msvc":
            flags = ["/fp:precise"]
        else:
            flags = ["-fno-fast-math", "-ffp-contract=off", "-fno-math-errno"]
            flags += ["-fno-trapping-math", "-fno-strict-aliasing"]
            flags += ["-O1", "-g"] if CHECKED else ["-O3", "-g0"]
        for extension in self.extensions:
            extension.extra_compile_args += flags
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()


def extension(source):
    is_core = source.stem == "_core"
    return Extension(
        ".".join(source.relative_to("src").with_suffix("").parts),
        [source.as_posix()] + ([(SIMD / "accelerate.c").as_posix()] if is_core else []),
        define_macros=[("Py_LIMITED_API", "0x030B0000")] if STABLE_ABI else [],
        py_limited_api=STABLE_ABI,
        include_dirs=[SIMD.as_posix()],
        depends=[header.as_posix() for header in sorted(SIMD.glob("*.h"))] if is_core else [],
    )


def repository():
    """Return the project's address. It is known where GitHub builds the release."""
    server, name = os.environ.get("GITHUB_SERVER_URL"), os.environ.get("GITHUB_REPOSITORY")
    return f"{server}/{name}" if server and name else None


def address_of(path, view="blob"):
    return f"{repository()}/{view}/{os.environ.get('GITHUB_SHA', 'main')}/{path}"


def project_urls():
    if repository() is None:
        return {}
    return {
        "Source": repository(),
        "Documentation": address_of("docs/index.md"),
        "Issues": f"{repository()}/issues",
    }


def page_for_pypi():
    """Return the README with pip's command, and with no link that leads into a clone."""

    def relink(found):
        is_picture, text, path = found.groups()
        if repository() is None:
            return "" if is_picture else text
        return f"{is_picture}[{text}]({address_of(path, 'raw' if is_picture else 'blob')})"

    page = Path("README.md").read_text("utf-8")
    command = '```sh\npip install "central-force-optimization[plot]"\n```'
    page = re.sub(r"(?s)<!-- wheel -->.*<!-- end of wheel -->", command, page)
    return re.sub(r"(!?)\[([^\[\]]+)\]\((?!https?:|#)([^)]+)\)", relink, page)


setup(
    long_description=page_for_pypi(),
    long_description_content_type="text/markdown",
    project_urls=project_urls(),
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if STABLE_ABI else {},
    cmdclass={"build_ext": ReproducibleBuild},
    ext_modules=cythonize(
        [extension(source) for source in [*sorted(PACKAGE.rglob("*.pyx")), SHARED]],
        shared_utility_qualified_name=f"cfo.{SHARED.stem}",
        build_dir="build/checked" if CHECKED else "build/cython",
        include_path=["src"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
            "freethreading_compatible": True,
        },
    ),
)
