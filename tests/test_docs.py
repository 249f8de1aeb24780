import re
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import psnp_fast as pf

ROOT = Path(__file__).parent.parent
PAGES = {page.name: page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if examples(page)])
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


def test_the_reference_names_everything():
    reference = PAGES["api.md"].read_text("utf-8")
    assert [name for name in pf.__all__ if not hasattr(pf, name) or f"`{name}" not in reference] == []
