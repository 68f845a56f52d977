"""Fixtures shared by the whole suite. Fits are made once, since compiling them is what costs."""

import os
from pathlib import Path

import jax
import pytest
from mixtures import quietly

import ssg_bayes as sb


@pytest.fixture(scope="session", autouse=True)
def own_compiled_code(tmp_path_factory):
    """Tests patch the package, so what they compile must stay out of the user's cache."""
    if not jax.config.jax_compilation_cache_dir:
        os.environ["SSG_BAYES_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture(scope="session")
def ais():
    return sb.datasets.load("ais")[["BMI", "Bfat"]]


@pytest.fixture(scope="session")
def ais_em(ais):
    return quietly(sb.fit_em, ais, 2)


@pytest.fixture(scope="session")
def ais_post(ais):
    return quietly(sb.fit_mcmc, ais, 2)


@pytest.fixture
def bankruptcy_file():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not (folder / "bankruptcy.txt.gz").exists():
        pytest.skip(f"the bankruptcy data is not shipped; put bankruptcy.txt.gz in {folder}")
    return folder / "bankruptcy.txt.gz"


@pytest.fixture
def bankruptcy(bankruptcy_file, monkeypatch):
    monkeypatch.setenv("SSG_BAYES_DATA", str(bankruptcy_file.parent))
    return sb.datasets.load("bankruptcy")
