import doctest
import inspect
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from numpydoc.docscrape import NumpyDocString

import psnp_fast as pf
from psnp_fast._cli import main

ROOT = Path(__file__).parent.parent
PAGES = {page.relative_to(ROOT).as_posix(): page for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")])}
NUMBER = re.compile(r"(?<![\w.])[-+]?\d[\d,]*\.?\d*(?:e[-+]\d+)?")


def examples(page):
    """Each with the output that follows it, or "". One that depends on the machine is marked `text varies`."""
    pattern = r"```(python|console)\n(.*?)```(?:\s*```text\n(.*?)```)?"
    return re.findall(pattern, page.read_text("utf-8"), re.DOTALL)


def words_and_numbers(output):
    """Without times, and the counts of steps, which rounding can change."""
    output = re.sub(r"(after|took) [\d.]+ \w+", "", output)
    numbers = [float(number.replace(",", "")) for number in NUMBER.findall(output)]
    return NUMBER.sub(" # ", output).split(), numbers


def sections(page):
    """The text under each heading, by its anchor."""
    _, *parts = re.split(r"^#+ (.*)", page.read_text("utf-8"), flags=re.MULTILINE)
    anchors = [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in parts[::2]]
    return dict(zip(anchors, parts[1::2], strict=True))


@pytest.mark.parametrize("name", [name for name, page in PAGES.items() if examples(page)])
# The pages show these as notes.
@pytest.mark.filterwarnings("ignore:missing values were imputed", "ignore:column .patient.")
def test_examples_print_what_the_page_shows(name, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, example, shown in examples(PAGES[name]):
        if language == "console":
            command, shown = example.split("\n", 1)
            assert main(command.removeprefix("$ psnp-fast ").split()) == 0
        else:
            exec(example, names)
        words, numbers = words_and_numbers(capsys.readouterr().out)
        if shown:
            assert words == words_and_numbers(shown)[0]
            assert numbers == pytest.approx(words_and_numbers(shown)[1], rel=5e-3, abs=1e-6)
    plt.close("all")
    assert names["pf"] is pf


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    page = PAGES[name]
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        is_source = path.endswith((".py", ".pxd"))
        # A wheel is tested without the source folders, which would hide it.
        assert target.exists() or (is_source and not (PAGES["README.md"].parent / "src").exists()), path
        if anchor:
            assert anchor in sections(target)


def test_each_headline_is_a_row_of_the_table_that_it_links_to():
    page = PAGES["docs/benchmarks.md"]
    headlines = re.findall(r"^\| \[.*\]\((.*)#(.*?)\) \|(.*)", page.read_text("utf-8"), re.MULTILINE)
    assert headlines
    for path, anchor, figures in headlines:
        rows = [line for line in sections(page.parent / path)[anchor].splitlines() if line.startswith("|")]
        for cell in figures.split("|"):
            assert any(set(NUMBER.findall(cell)) <= set(NUMBER.findall(row)) for row in rows), cell


def test_the_description_for_pypi_has_no_relative_link(tmp_path):
    if not (ROOT / ".ci").exists():
        pytest.skip("the wheel is tested without the checkout")
    (tmp_path / ".ci").mkdir()
    (tmp_path / "README.md").write_text("[a](docs/a.md#b) ![c](d.png) [e](https://example.org/f)")
    script = shutil.copy(ROOT / ".ci/absolute_links.py", tmp_path / ".ci")
    subprocess.run([sys.executable, script, "https://example.org", "1f"], check=True)
    assert re.findall(r"org(.*?)\)", (tmp_path / "README.md").read_text()) == [
        "/blob/1f/docs/a.md#b",
        "/raw/1f/d.png",
        "/f",
    ]


def test_the_reference_is_current_and_names_everything():
    reference = PAGES["docs/api.md"].read_text("utf-8")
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
