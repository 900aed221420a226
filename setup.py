"""Installs pipeline/ and reports/ inside the one package, queuecast. All else is in pyproject.toml."""

from setuptools import find_packages, setup

INSIDE = ("pipeline", "reports")

setup(
    packages=["queuecast", *(f"queuecast.{name}" for name in find_packages(include=[f"{top}*" for top in INSIDE]))],
    package_dir={"queuecast": "queuecast"} | {f"queuecast.{top}": top for top in INSIDE},
)
