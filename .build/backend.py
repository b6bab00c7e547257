"""The build backend: that of setuptools, with a compiler from PyPI if the system has none."""

import platform
import runpy
import sys

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

# A requirement that cannot be met stops the whole installation, so ask only where it has a wheel.
_ZIG = "ziglang>=0.17,<0.18"
_ZIG_SYSTEMS = ("linux", "darwin", "win32")
_ZIG_MACHINES = ("x86_64", "amd64", "aarch64", "arm64")
_ZIG_OLDEST_MACOS = 12


def get_requires_for_build_wheel(config_settings: dict | None = None) -> list[str]:
    return [*build_meta.get_requires_for_build_wheel(config_settings), *_compiler()]


def get_requires_for_build_editable(config_settings: dict | None = None) -> list[str]:
    return [*build_meta.get_requires_for_build_editable(config_settings), *_compiler()]


def _compiler() -> list[str]:
    has_wheel = sys.platform in _ZIG_SYSTEMS and platform.machine().lower() in _ZIG_MACHINES
    if release := platform.mac_ver()[0]:
        has_wheel &= int(release.split(".")[0]) >= _ZIG_OLDEST_MACOS
    recipe = runpy.run_path("numerics/native/build.py")
    return [_ZIG] if has_wheel and not recipe["system_compiler"]() else []
