import doctest
import inspect
import re
import runpy
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

import psnp_fast as pf

ROOT = Path(__file__).parent.parent
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if examples(page)])
@pytest.mark.filterwarnings("ignore:gaps were filled", "ignore:column .patient.")  # The pages show these as notes.
def test_examples_run(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples(PAGES[name]):
        exec(example, names)
    plt.close("all")
    assert names["pf"] is pf


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    targets = re.findall(r"\]\(([^)#]+)", PAGES[name].read_text("utf-8"))
    assert [target for target in targets if not (PAGES[name].parent / target).exists()] == []


def test_the_reference_is_current_and_names_everything():
    reference = PAGES["api.md"].read_text("utf-8")
    assert reference == runpy.run_path(str(ROOT / "docs/make_api.py"))["reference"](), "run docs/make_api.py"
    assert [name for name in pf.__all__ if f"### `{name}`" not in reference] == []


@pytest.mark.parametrize("name", sorted(set(pf.__all__) - {"ConvergenceWarning", "Status"}))
def test_help_is_short_whole_and_true(name):
    named = getattr(pf, name)
    signature, text = inspect.signature(named), NumpyDocString(inspect.getdoc(named))
    assert text["Summary"]
    assert all(each.annotation is each.empty for each in signature.parameters.values())  # The text has the types.
    if text["Parameters"] or not text["Attributes"]:
        assert [each.name for each in text["Parameters"] if each.desc] == list(signature.parameters)
    example = doctest.DocTestParser().get_doctest(named.__doc__, {}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
