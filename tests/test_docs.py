"""The Python in the README and the manual runs, and the manual's names and links are real."""

import builtins
import doctest
import inspect
import re
import runpy
import symtable
from functools import partial
from pathlib import Path
from pkgutil import resolve_name

import matplotlib.pyplot as plt
import pytest

import ssg_bayes as sb

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"^```python\n(.*?)^```", page.read_text(), re.M | re.S))


def select_briefly(select, *arguments, **options):
    if options.get("criterion") == "evidence":
        options = {"chains": 2, "draws": 200, "warmup": 100} | options
    return select(*arguments, **options)


@pytest.mark.filterwarnings("ignore::ssg_bayes.FitWarning")
@pytest.mark.parametrize("page", list(filter(code_of, PAGES)), ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("fit_mcmc", "fit_stable"):  # short chains: other tests judge the samplers
        monkeypatch.setattr(sb, name, partial(getattr(sb, name), draws=100, warmup=100))
    monkeypatch.setattr(sb, "select", partial(select_briefly, sb.select))
    plt.switch_backend("agg")
    exec(compile(code_of(page), str(page), "exec"), {"__name__": "__main__"})
    plt.close("all")


def test_every_local_link_leads_somewhere():
    for page in PAGES:
        for link in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / link).exists(), f"{page.name} links to {link}"


def test_the_site_has_a_place_for_every_page():
    contents = "".join(re.findall(r"```{toctree}(.*?)```", (DOCS / "index.md").read_text(), re.S))
    listed = set(re.findall(r"([\w-]+)>?$", contents, re.M))
    assert {page.stem for page in DOCS.glob("*.md")} - listed == {"index"}


def test_the_reference_documents_every_export():
    text = "".join(page.read_text() for page in (DOCS / "reference").glob("*.rst"))
    documented = re.findall(r"^\.\. auto\w+:: (?:ssg_bayes\.)?(\w+)$", text, re.M)
    assert {*sb.__all__, "plots", "sklearn"} <= set(documented)


def test_the_api_page_lists_every_export_and_only_real_members():
    text = (DOCS / "api.md").read_text()
    assert set(sb.__all__) <= set(re.findall(r"`(\w+)", text))
    for line in text.splitlines():
        owners, *rest = [re.findall(r"`(\w+)`", cell) for cell in line.split("|")[1:3]] or [[]]
        for owner in (getattr(sb, name) for name in owners if name in sb.__all__):
            members = {*dir(owner), *getattr(owner, "__dataclass_fields__", ())}
            assert set(rest[0]) <= members or inspect.isfunction(owner), line


@pytest.mark.parametrize("name", ["EMFit", "Posterior", "Comparison", "Selection"])
def test_a_result_has_no_public_member_that_the_api_page_leaves_out(name):
    owner, lines = getattr(sb, name), (DOCS / "api.md").read_text().splitlines()
    rows = [line for line in lines if line.startswith("|") and f"`{name}`" in line.split("|")[1]]
    members = {*dir(owner), *owner.__dataclass_fields__}
    assert {x for x in members if x[0] != "_"} <= set(re.findall(r"`(\w+)`", " ".join(rows)))


def public_objects():
    """Return by name every function and class of the reference pages, and their own methods."""
    found = {}
    for page in (DOCS / "reference").glob("*.rst"):
        for kind, name in re.findall(r"^\.\. auto(\w+):: (\S+)$", page.read_text(), re.M):
            full = name.replace("::", ":") if "." in name else f"ssg_bayes:{name}"
            each = resolve_name(full)
            if kind == "module":
                found |= {f"{full}.{x}": getattr(each, x) for x in each.__all__}
            else:
                found[each.__name__] = each
    for name, owner in list(found.items()):
        if inspect.isclass(owner) and name != "Summary":  # whose public methods are pandas'
            found |= {f"{name}.{x}": method for x, method in own_methods(owner).items()}
    return found


def own_methods(owner):
    members = inspect.getmembers_static(owner, inspect.isfunction)
    return {
        name: method
        for name, method in members
        if name[0] != "_" and method.__module__.startswith("ssg_bayes")
    }


def fault_of_example(docstring):
    """Say why a reader could not paste a docstring's example into a new Python and run it."""
    code = "".join(each.source for each in doctest.DocTestParser().get_examples(docstring or ""))
    if not code:
        return "no example"
    names = symtable.symtable(code, "example", "exec").get_symbols()
    unknown = {x.get_name() for x in names if not (x.is_assigned() or x.is_imported())}
    unknown -= set(dir(builtins))
    return f"no import of {', '.join(sorted(unknown))}" if unknown else None


def test_every_public_name_has_an_example_that_stands_alone():
    objects = public_objects()
    assert {"fit_em", "Posterior.predict", "Merged.plot", "SkewSubGaussian.cdf"} <= set(objects)
    faults = {name: fault_of_example(each.__doc__) for name, each in objects.items()}
    assert not {name: fault for name, fault in faults.items() if fault}


def test_a_missing_example_or_import_is_noticed():
    assert fault_of_example("Prose alone.") == "no example"
    assert fault_of_example(">>> print(np.pi)") == "no import of np"
    assert fault_of_example(">>> import math\n>>> print(math.pi)") is None


def test_a_page_is_given_the_output_of_its_examples():
    with_outputs = runpy.run_path(str(DOCS / "make_outputs.py"))["with_outputs"]
    silent, loud = "```python\nx = 6 * 7\n```\n", "```python\nprint(x)\n```\n"
    output = "\nOutput:\n\n```text\n{}\n```\n"
    right = f"{silent}\nProse.\n\n{loud}{output.format(42)}\nMore.\n"
    assert with_outputs(f"{silent}\nProse.\n\n{loud}\nMore.\n") == right
    assert with_outputs(right.replace("42", "41")) == right
