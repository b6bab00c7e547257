"""Compile the native kernels into the package. If that fails, install without them."""

import runpy
import tempfile
from pathlib import Path

from setuptools import Distribution, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

recipe = runpy.run_path("numerics/native/build.py")


class BuildKernels(build_ext):
    def run(self) -> None:
        in_place = self.editable_mode or self.inplace
        package = Path() if in_place else Path(self.build_lib, "tinbergen")
        folder = package / "numerics" / "native" / "built"
        for earlier in folder.glob("kernels-*"):
            earlier.unlink()
        try:
            compiler = recipe["find_compiler"]()
            with tempfile.TemporaryDirectory() as objects:
                for width in recipe["widths"]():
                    recipe["build"](compiler, width, folder, Path(objects))
        except (recipe["BuildError"], OSError) as error:
            self.warn(f"installing without the native kernels, since {error}")


class ForAnyPython(bdist_wheel):
    """The libraries are made for a platform, but use nothing of Python."""

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


class WithLibraries(Distribution):
    def has_ext_modules(self) -> bool:
        return True


setup(cmdclass={"build_ext": BuildKernels, "bdist_wheel": ForAnyPython}, distclass=WithLibraries)
