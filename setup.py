"""Finds the sub-packages. All else about the build is in pyproject.toml.

This folder is itself the package beamloop, and pyproject.toml cannot search under such a name.
"""

from setuptools import find_packages, setup

if __name__ == "__main__":
    found = find_packages(exclude=["benchmarks*", "build*", "tests*"])
    setup(
        packages=["beamloop", *(f"beamloop.{name}" for name in found)],
        script_name="setup.py",  # which keeps this file out of the wheel
    )
