import bz2
import gzip
import lzma
import os
import re

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn.datasets import dump_svmlight_file, load_svmlight_file

import psnp_fast as pf
from psnp_fast._io import streams, text

TEXT = "1 1:0.5 3:-2\n-1\n+2.5 2:1e-3 4:7\n"
DENSE, LABELS = [[0.5, 0, -2, 0], [0, 0, 0, 0], [0, 1e-3, 0, 7]], [1, -1, 2.5]


@pytest.fixture
def load(tmp_path):
    def read(content, **keywords):
        (tmp_path / "data.svm").write_bytes(content.encode() if isinstance(content, str) else content)
        return pf.load_libsvm(tmp_path / "data.svm", **keywords)

    return read


FORMS = {
    "plain": TEXT,
    "no last line end": TEXT[:-1],
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "blanks": "\n  \n" + TEXT.replace(" ", "\t ").replace("\n", " \n\n"),
    "comments": "# é 1:2\n" + TEXT.replace("\n", "#note, 9:9\n"),
    "qid": TEXT.replace("1 1:", "1 qid:7 1:"),
    "unsorted": TEXT.replace("1:0.5 3:-2", "3:-2 1:.5"),
    "zero-based": "1 0:0.5 2:-2.\n-1\n2.5 1:1E-03 3:+7\n",
    **{code: TEXT.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32")},
    **{module.__name__: module.compress(TEXT.encode()) for module in (gzip, bz2, lzma)},
    "utf-16 in gzip": gzip.compress(TEXT.encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("chunk", [5, 1 << 18])
def test_every_form_reads_alike(load, form, chunk, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", chunk)
    X, y = load(FORMS[form])
    assert X.format == "csr"
    assert X.has_canonical_format
    assert (X.toarray().tolist(), y.tolist()) == (DENSE, LABELS)


def test_matches_scikit_learn(tmp_path):
    X, path = sp.random(500, 3000, 0.03, "csr", random_state=0), str(tmp_path / "data.svm")
    dump_svmlight_file(X, np.random.default_rng(0).standard_normal(500), path, zero_based=False)
    (ours, y), (theirs, expected) = pf.load_libsvm(path), load_svmlight_file(path)
    np.testing.assert_array_equal(ours.toarray(), theirs.toarray())
    np.testing.assert_array_equal(y, expected)


def test_numbers_are_rounded_correctly(load):
    rng = np.random.default_rng(0)
    values = rng.standard_normal(20_000) * 10.0 ** rng.integers(-320, 300, 20_000)
    words = [f"{value:.{digits}e}" for value, digits in zip(values, rng.integers(0, 22, 20_000), strict=True)]
    words += [f"{value:.{digits}f}" for value, digits in zip(rng.random(5000), rng.integers(1, 22, 5000), strict=True)]
    words += [str(2**power + 2 ** (power - 53) * odd) for power in range(53, 64) for odd in (1, 3)]
    words += ["1.7976931348623157e308", "5e-324", "1e-999", "0e999999999999", "0.99999999999999999", "-0", "1e23"]
    assert load("\n".join(words))[1].tobytes() == np.array([float(word) for word in words]).tobytes()


def test_width_and_base(load):
    assert load(TEXT, n_features=9)[0].shape == (3, 9)
    assert load(TEXT, zero_based=True)[0].toarray()[:, 1:].tolist() == DENSE
    assert load("1 55000000:1")[0].shape == (1, 55_000_000)
    for content, keywords, message in [
        (TEXT, {"n_features": 3}, "line 3: index 4 is past"),
        ("1 4:1\n1 0:1", {"n_features": 4}, "line 1: index 4 is past"),
        ("1 1:1\n1 0:1", {"zero_based": False}, "line 2: found index 0"),
        ("# nothing\n", {}, "no rows"),
    ]:
        with pytest.raises(ValueError, match=message):
            load(content, **keywords)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("1 2:1 2:3", "index 2 is repeated"), ("1 5:1 2:1 5:3", "index 5 is repeated"),
        ("1 2:0,5", "decimal comma"), ("1,2,3 2:1", "multi-label"), ("1,2 2:1", "multi-label"),
        ("1,0.5,0.25", "CSV"), ("label;a;b", "CSV"), ("1 0.5 0.25", "plain columns"), ("1:2 3:4", "no label"),
        ("1 -2:1", "not negative"), ("1 2:", "missing"), ("1 2:nan", "NaN"), ("1 2:1e999", "too large"),
        ("1 2:1x", "not a number"), ("1 99999999999999999999999:1", "past the limit"), ("\0\1\2", "binary"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("end", ["\n", "\r\n"])
def test_faults_name_the_file_the_line_and_the_cause(load, line, cause, end, monkeypatch):
    monkeypatch.setattr(streams, "CHUNK_BYTES", 13)
    with pytest.raises(ValueError, match=rf"data\.svm, line 5: .*{cause}"):
        load(f"{TEXT}\n{line}\n{TEXT}".replace("\n", end))


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_cut_off_and_damaged_archives(load, module):
    archive = module.compress(TEXT.encode() * 1000)
    with pytest.raises(ValueError, match=r"data\.svm, line \d+: the archive is cut off"):
        load(archive[:-12])
    with pytest.raises(ValueError, match=r"data\.svm, line \d+"):
        load(archive[:20] + bytes(10) + archive[30:])


def test_an_endless_line_is_refused(load, monkeypatch):
    monkeypatch.setattr(text, "LONGEST_LINE", 1000)
    with pytest.raises(ValueError, match=r"line 1: .*longer than the limit"):
        load("1" + " " * 2000)


def plain_parser(content):
    """The grammar, slowly. Returns None for what must be refused."""
    number, rows = rb"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", []
    for line in re.split(rb"\r\n|\r|\n", content):
        label, *tokens = re.findall(rb"[^ \t]+", line.split(b"#")[0]) or [None]
        tokens = [token for token in tokens if not re.fullmatch(rb"qid:\d+", token)]
        if label is None:
            continue
        if not re.fullmatch(number, label) or not all(re.fullmatch(rb"\d+:" + number, token) for token in tokens):
            return None
        entries = {int(token.split(b":")[0]): float(token.split(b":")[1]) for token in tokens}
        if len(entries) < len(tokens) or not np.isfinite([float(label), *entries.values()]).all():
            return None
        rows.append((float(label), [value for _, value in sorted(entries.items())]))
    return rows or None


def test_fuzzed_files_match_a_plain_parser(load):
    rng, alphabet, accepted = np.random.default_rng(0), b"0123456789::  ..eE+-,#qid\t\r\n\0\xef\xff", 0
    trials = int(os.environ.get("PSNP_FUZZ_TRIALS", 3000))
    for _ in range(trials):
        content = bytearray(b"1 qid:3 " + TEXT[2:].encode())
        for _ in range(rng.integers(1, 5)):
            place = rng.integers(len(content) + 1)
            content[place : place + rng.integers(3)] = rng.choice(list(alphabet), rng.integers(3)).tolist()
        expected = plain_parser(bytes(content))
        if expected is None:
            with pytest.raises(ValueError, match=r"data\.svm"):
                load(bytes(content))
            continue
        X, y = load(bytes(content))
        assert list(zip(y, (row.tolist() for row in np.split(X.data, X.indptr[1:-1])), strict=True)) == expected
        accepted += 1
    assert accepted > trials / 20


def test_label_lists_are_read_as_scikit_learn_writes_them(tmp_path):
    X, path = sp.random(3000, 400, 0.1, "csr", random_state=0), str(tmp_path / "tags.svm")
    Y = 1 * (np.random.default_rng(0).random((3000, 14)) < 0.1)
    dump_svmlight_file(X, Y, path, multilabel=True)
    A, labels = pf.load_libsvm(path, multilabel=True)
    np.testing.assert_array_equal(labels.toarray(), Y)
    np.testing.assert_allclose(A.toarray(), X.toarray(), rtol=1e-15)
    assert pf.load_libsvm(path, multilabel=True, n_labels=20)[1].shape == (3000, 20)


def test_a_row_may_lack_labels_or_entries_or_repeat_a_label(tmp_path):
    (tmp_path / "tags").write_bytes(b"\xef\xbb\xbf2,0,2 1:5\r\n2:7\n\n qid:3 1:1\n1 # only a label")
    X, Y = pf.load_libsvm(tmp_path / "tags", multilabel=True)
    assert X.toarray().tolist() == [[5, 0], [0, 7], [1, 0], [0, 0]]
    assert Y.toarray().tolist() == [[1, 0, 1], [0, 0, 0], [0, 0, 0], [0, 1, 0]]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("-1 1:1", "whole numbers"), ("1.5 1:1", "whole numbers"), ("1, 2 1:1", "no spaces"), ("1,,2", "whole numbers"),
        ("1,2:3", "whole numbers"), ("a,b 1:1", "whole numbers"), ("0,9 1:1", "past the last, 4"),
        ("1:x", "not a number"), ("9" * 30, "past the last"),
    ],
)  # fmt: skip
def test_a_bad_label_list_is_refused_with_its_line(row, message, tmp_path):
    (tmp_path / "tags").write_text(f"0,1 1:1\n{row}\n")
    with pytest.raises(ValueError, match=f"line 2.*{message}"):
        pf.load_libsvm(tmp_path / "tags", multilabel=True, n_labels=5)


@pytest.mark.parametrize("zero_based", [True, False])
def test_scikit_learn_s_comment_tells_the_index_base(zero_based, tmp_path):
    X = np.array([[0, 1.0, 2], [0, 3, 0]])
    dump_svmlight_file(X, [0, 1], str(tmp_path / "data"), zero_based=zero_based, comment="no first column")
    assert pf.load_libsvm(tmp_path / "data")[0].toarray().tolist() == X.tolist()
