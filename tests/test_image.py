"""What can be known of the image without building it. `.ci/check-image` does that."""

import tomllib

from tests.test_docs import ROOT, text


def test_the_build_is_given_every_package():
    found = tomllib.loads(text(ROOT / "pyproject.toml"))["tool"]["setuptools"]["packages"]["find"]
    allowed = text(ROOT / ".dockerignore").splitlines()
    assert not [it for it in found["include"] if f"!{it.rstrip('*')}" not in allowed]
