"""Install the folder `src` as the package `dates`."""

from setuptools import find_packages, setup

setup(
    package_dir={"dates": "src"},
    packages=["dates", *(f"dates.{name}" for name in find_packages("src"))],
    package_data={"": ["*.toml", "*.pyi", "*.csv", "py.typed"]},
)
