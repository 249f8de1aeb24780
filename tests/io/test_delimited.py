"""CSV and TSV files against Python's own writer. Every line gives one row, or an error."""

import csv
import io

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from psnp_fast._io.table_file import TableFile
from psnp_fast._io.tables import open_table

TEXTS = [f"the food was fine on day {day}" for day in range(40)]


def bodies_in(content, name="table.tsv"):
    table = open_table(content.encode(), TableFile(name, ["body"]))
    cells = table.read(list(table.names).index("body"), as_written=True)
    return [cells.labels[code] if code >= 0 else "" for code in cells.values]


def unquoted(texts, separator):
    """As a program writes them that does not know of quoting."""
    return "".join(f"{label}{separator}{text}\n" for label, text in [("y", "body"), *enumerate(texts)])


def changed(**by_row):
    return [by_row.get(f"row{row}", "{}").format(text) for row, text in enumerate(TEXTS)]


STRAY_QUOTES = {
    "never closed": changed(row5='"{}'),
    "closed inside a later text": changed(row5='"{}', row30='{} by the 12" pizza'),
    "closed at the end of a later text": changed(row5='"{}', row30='{} at 12"'),
    "closed in the next text": changed(row5='"{}', row6='{} at 12"'),
    "opened twice": changed(row5='"{}', row30='"{}'),
    "closed early": changed(row5='"Fine" is {}'),
    "in the first row": changed(row0='"{}', row30='{}"'),
}


@pytest.mark.parametrize("form", STRAY_QUOTES)
@pytest.mark.parametrize("blank", ["", "\n"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_tsv_s_stray_quotes_are_text(form, blank, line_end):
    content = unquoted(STRAY_QUOTES[form], "\t").replace("\n20\t", f"\n{blank}20\t")
    assert bodies_in(content.replace("\n", line_end)) == STRAY_QUOTES[form]


@pytest.mark.parametrize("form", STRAY_QUOTES)
@pytest.mark.parametrize("separator", [",", ";", "|"])
def test_a_csv_s_stray_quotes_are_refused(form, separator):
    with pytest.raises(ValueError, match=r"table\.csv, line [27]: .*quote"):
        bodies_in(unquoted(STRAY_QUOTES[form], separator), "table.csv")


def test_stray_quotes_beside_a_short_row_are_refused():
    with pytest.raises(ValueError, match="line 7: a quote opens a cell of several lines"):
        bodies_in(unquoted(STRAY_QUOTES["closed at the end of a later text"], "\t") + "Source: a survey\n")


@pytest.mark.parametrize("form", STRAY_QUOTES)
def test_a_tsv_of_one_column_loses_no_line(form):
    content = "\n".join(["body", *STRAY_QUOTES[form]])
    if form in ("closed at the end of a later text", "closed in the next text", "in the first row"):
        with pytest.raises(ValueError, match="could also be rows"):
            bodies_in(content)
    else:
        assert bodies_in(content) == STRAY_QUOTES[form]


@pytest.mark.parametrize("separator", [",", "\t"])
def test_a_quote_after_a_backslash_is_refused(separator):
    rows = [f'"{row}"{separator}"{text}"' for row, text in enumerate(changed(row5='{} at 12\\"'))]
    with pytest.raises(ValueError, match=r'line 7: .*not as " or \\"'):
        bodies_in("\n".join([f'"y"{separator}"body"', *rows]))


@pytest.mark.parametrize("row", [5, 39])
def test_a_bare_carriage_return_starts_no_row(row):
    with pytest.raises(ValueError, match=f"line {row + 2}: a carriage return"):
        bodies_in(unquoted(changed(**{f"row{row}": "well\r{}"}), "\t"))


CELLS = st.text('ab ,;\t"\\\n\r', max_size=8).map(lambda text: f"x{text}z")


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(
    st.lists(CELLS.filter(lambda text: "\r\n" not in text), min_size=1, max_size=6),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
)
def test_what_python_writes_is_read_back(texts, separator, quoting):
    stream = io.StringIO()
    rows = [[row, text, "end"] for row, text in enumerate(texts)]
    csv.writer(stream, delimiter=separator, quoting=quoting).writerows([["y", "body", "last"], *rows])
    assert bodies_in(stream.getvalue(), "table") == texts


@pytest.mark.parametrize("text", ["23°", "£5", "Größe"])
@pytest.mark.filterwarnings("ignore:.*read as Windows-1252")
def test_a_western_table_full_of_signs_is_read(text):
    table = open_table(unquoted([text] * 40, ",").encode("cp1252"), TableFile("table.csv", ["body"]))
    assert list(table.read(1, as_written=True).labels) == [text]


def test_addresses_of_two_lines_are_no_rows():
    addresses = [f"{row} Main Street\nSpringfield, IL" for row in range(40)]
    assert bodies_in(unquoted([f'"{each}"' for each in addresses], ","), "table.csv") == addresses


@pytest.mark.parametrize(
    ("columns", "text", "quoting"),
    [
        (["x", "body", "y"], "Paid 1,200\nRefund 1,100", csv.QUOTE_MINIMAL),
        (["body", "y"], "Total was 1,200\nand it broke", csv.QUOTE_MINIMAL),
        (["x", "body"], "It broke\n2.5, maybe 3 times", csv.QUOTE_NONNUMERIC),
    ],
)
def test_a_text_of_two_lines_with_commas_is_one_cell(columns, text, quoting):
    stream, texts = io.StringIO(), changed(row7=text)
    rows = [[body if name == "body" else 0.5 for name in columns] for body in texts]
    csv.writer(stream, quoting=quoting).writerows([columns, *rows])
    assert bodies_in(stream.getvalue(), "table.csv") == texts
