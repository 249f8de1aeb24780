"""PLINK's files, against the package bed-reader; and a model's SNPs in other files."""

import numpy as np
import pandas as pd
import pytest
from bed_reader import open_bed
from helpers import GAP, filled, genotypes, noise, write_bed
from numpy.testing import assert_allclose, assert_array_equal

import psnp_fast as pf

G, NEW = genotypes(402), genotypes(41, seed=1, gap_share=0.2)
AGE = pd.DataFrame({"age": noise(402, seed=4)})
Y = filled(G)[:, [5, 20, 44]] @ [1, 1, -1] + AGE.age + 0.3 * noise(402)
NAMES = np.array([f"rs{j}" for j in range(60)])


@pytest.fixture
def model(tmp_path):
    fitted = pf.LqRegression().fit(pf.hstack([pf.load_bed(write_bed(tmp_path / "a.bed", G)), AGE]), Y)
    assert fitted.selected_features_.tolist() == ["rs5", "rs20", "rs44", "age"]
    pf.save_model(fitted, tmp_path / "model.json")
    return pf.load_model(tmp_path / "model.json")


def expected_of(model, new):
    return np.c_[filled(new, like=G), AGE[:41]] @ model.coef_ + model.intercept_


def beside_age(path, new, **properties):
    return pf.hstack([pf.load_bed(write_bed(path / "b.bed", new, **properties)), AGE[:41]])


@pytest.mark.parametrize("m", [1, 4, 5, 6, 1031])
def test_it_reads_what_bed_reader_reads(tmp_path, m):
    path = write_bed(tmp_path / "a.bed", genotypes(m, gap_share=0.2), bp_position=range(60), chromosome=["X"] * 60)
    ours, theirs = pf.load_bed(path), open_bed(path, num_threads=1)
    assert_array_equal(np.asarray(ours), theirs.read())
    assert_array_equal(np.asarray(ours[::-2, ["rs7", "rs2"]]), theirs.read(np.s_[::-2, [7, 2]]))
    assert_array_equal(ours.alleles, np.c_[theirs.allele_1, theirs.allele_2])
    assert_array_equal(ours.positions, theirs.bp_position)
    assert_array_equal(np.c_[ours.families, ours.people], np.c_[theirs.fid, theirs.iid])
    assert_array_equal(np.c_[ours.columns, ours.chromosomes], np.c_[theirs.sid, theirs.chromosome])


@pytest.mark.parametrize(
    ("suffix", "damage", "message"),
    [
        (".bed", lambda data: data[:-1], r"a\.bed has .* cut short"),
        (".bed", lambda data: b"chr1\t5\t9\n", r"a\.bed is not a \.bed file"),
        (".bed", lambda data: data[:2] + b"\0" + data[3:], "SNP by SNP"),
        (".bim", lambda data: b"".join(data.splitlines(True)[1:]), r"59 SNPs of a\.bim"),
        (".bim", lambda data: data[:-4], r"a\.bim, line 60"),
        (".fam", lambda data: b"".join(data.splitlines(True)[1:]), r"more than the 401 samples of a\.fam"),
        (".fam", lambda data: b"", r"a\.fam is empty"),
    ],
)
def test_files_that_do_not_fit_are_refused_by_name(tmp_path, suffix, damage, message):
    path = write_bed(tmp_path / "a.bed", G)
    path.with_suffix(suffix).write_bytes(damage(path.with_suffix(suffix).read_bytes()))
    with pytest.raises(ValueError, match=message):
        pf.load_bed(path)


def test_snps_are_found_by_name_and_turned_round(model, tmp_path):
    order, is_swapped = np.random.default_rng(0).permutation(60)[::-1], np.arange(60) % 4 == 0
    turned = np.where(is_swapped & (NEW != GAP), 2 - NEW, NEW)
    first, second = np.where(is_swapped, "g", "A"), np.where(is_swapped, "a", "G")
    X = beside_age(tmp_path, turned[:, order], sid=NAMES[order], allele_1=first[order], allele_2=second[order])
    assert_allclose(model.predict(X), expected_of(model, NEW))
    assert "rs20 (A)" in str(model.summary())


def test_an_allele_that_nobody_has_still_matches(model, tmp_path):
    new, stored = NEW.copy(), NEW.copy()
    new[:, 5], stored[:, 5] = 2, 0
    first, second = np.where(NAMES == "rs5", "0", "A"), np.where(NAMES == "rs5", "A", "G")
    X = beside_age(tmp_path, stored, allele_1=first, allele_2=second)
    assert_allclose(model.predict(X), expected_of(model, new))


def test_absent_snps_are_named_and_stand_for_their_means(model, tmp_path):
    X = beside_age(tmp_path, NEW[:, 6:], sid=NAMES[6:], allele_1=np.where(NAMES[6:] == "rs44", "T", "A"))
    with pytest.warns(UserWarning, match=r"lacks 2 of the model's 3 SNPs.*rs5, rs44 \(its alleles are not A and G\)"):
        assert_allclose(model.predict(X), expected_of(model, np.where(np.isin(NAMES, ["rs5", "rs44"]), GAP, NEW)))


def test_what_cannot_be_matched_is_refused(model, tmp_path):
    with pytest.raises(ValueError, match="none of the model's SNPs"):
        model.predict(beside_age(tmp_path, NEW, sid=np.char.upper(NAMES)))
    with pytest.raises(ValueError, match="2 SNPs named 'rs5'"):
        model.predict(beside_age(tmp_path, NEW, sid=np.where(NAMES == "rs0", "rs5", NAMES)))
    with pytest.raises(ValueError, match="fitted with 'age'"):
        model.predict(beside_age(tmp_path, NEW).parts[0])
    with pytest.raises(ValueError, match="missing is 'error'"):
        model.set_params(missing="error").predict(beside_age(tmp_path, NEW))


def test_namesakes_are_told_apart_by_position(tmp_path):
    def load(name, order):
        names, positions = np.array(["rs1", "rs1", "rs2"]), np.array([10, 20, 30])
        return pf.load_bed(write_bed(tmp_path / name, G[:, order], sid=names[order], bp_position=positions[order]))

    model = pf.LqRegression().fit(load("a.bed", [0, 1, 2]), filled(G)[:, 0] + 0.1 * noise(402))
    assert_allclose(model.predict(load("b.bed", [1, 0, 2])), model.predict(load("c.bed", [0, 1, 2])))
    with pytest.raises(ValueError, match="none of the model's SNPs"):
        model.predict(load("d.bed", [1, 2]))


def test_a_file_that_was_written_again_is_not_read(tmp_path):
    old = pf.load_bed(write_bed(tmp_path / "a.bed", G))
    try:
        (tmp_path / "a.bed").write_bytes(b"")
    except OSError:
        pytest.skip("this system protects a mapped file")
    with pytest.raises(ValueError, match="load it again"):
        pf.LqRegression().fit(old, Y)


def test_samples_in_another_order_are_refused(tmp_path):
    numbers = 1000 + np.arange(402)
    loaded = pf.load_bed(write_bed(tmp_path / "a.bed", G, iid=numbers.astype(str)))
    assert pf.hstack([loaded, AGE.set_axis(numbers)]).shape == (402, 61)
    for table in (AGE.set_axis(numbers[::-1]), AGE.assign(IID=numbers[::-1])):
        with pytest.raises(ValueError, match="same order"):
            pf.hstack([loaded, table])
    with pytest.raises(ValueError, match="X and y must have the same rows"):
        pf.LqRegression().fit(loaded, Y.set_axis(numbers[::-1]))


def test_a_selector_keeps_snps_beside_a_category(tmp_path):
    sex = pd.DataFrame({"sex": ["f", "m"] * 201})
    X = pf.hstack([pf.load_bed(write_bed(tmp_path / "a.bed", G)), sex])
    selected = pf.LqSelector(pf.LqRegression()).fit_transform(X, filled(G)[:, 5] + (sex.sex == "m") + 0.1 * noise(402))
    assert selected.columns.tolist() == ["rs5", "sex"]
