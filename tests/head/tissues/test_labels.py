"""Labelled volumes, and the tables that say which label is which tissue."""

import nibabel
import numpy as np
import pytest
from scipy.io import savemat

from closedloop.errors import InputError
from closedloop.head.tissues.labels import read_labels
from closedloop.head.tissues.table import BUILT_IN, TissueTable, load_table
from closedloop.head.tissues.volume import CODES

LABELS = np.random.default_rng(0).choice([0, 1, 2, 3, 5, 7], (32, 33, 34)).astype(np.uint8)
AS_SIMNIBS = {0: "air", 1: "white", 2: "grey", 3: "csf", 5: "skin", 7: "compact_bone"}
CODED = np.vectorize(lambda label: CODES[AS_SIMNIBS[label]])(LABELS)
AFFINE = np.array([[0, 4, 0, -60], [4, 0, 0, -70], [0, 0, 4, -50], [0, 0, 0, 1.0]])
# The same, as MATLAB counts and in centimetres.
TRANSFORM = np.array([[0, 0.4, 0, -6.4], [0.4, 0, 0, -7.4], [0, 0, 0.4, -5.4], [0, 0, 0, 1]])
NAMED = np.array(["White matter", "gray", "csf", "tumour", "scalp", "x", "compact bone"], object)


def image(tmp_path, values=LABELS, name="labels.nii.gz"):
    nibabel.save(nibabel.Nifti1Image(values, AFFINE), tmp_path / name)
    return tmp_path / name


def mat(tmp_path, **fields):
    savemat(tmp_path / "seg.mat", {"seg": {"transform": TRANSFORM, "unit": "cm"} | fields})
    return tmp_path / "seg.mat"


def table(tmp_path, text):
    (tmp_path / "tissues.toml").write_text(text, "utf-8")
    return load_table(tmp_path / "tissues.toml")


def test_every_format_gives_the_same_volume(tmp_path):
    masks = {name: label == LABELS for label, name in AS_SIMNIBS.items() if label}
    for read in (
        read_labels(image(tmp_path, LABELS[..., None]), load_table("SimNIBS")),
        read_labels(image(tmp_path, name="labels.mgz"), load_table("simnibs")),
        read_labels(mat(tmp_path, tissue=LABELS, tissuelabel=NAMED), TissueTable()),
        read_labels(mat(tmp_path, anatomy=LABELS, **masks), TissueTable()),
    ):
        np.testing.assert_array_equal(read.codes, CODED)
        np.testing.assert_allclose(read.affine, AFFINE, atol=1e-4)


@pytest.mark.parametrize(("coordsys", "sign"), [("ras", -1), ("als", -1), ("ctf", -1), ("las", 1)])
def test_a_left_handed_frame_is_mirrored_back(tmp_path, coordsys, sign):
    path = mat(tmp_path, tissue=LABELS, tissuelabel=NAMED, coordsys=coordsys)
    assert np.sign(np.linalg.det(read_labels(path, TissueTable()).affine)) == sign


def test_a_label_with_no_conductivity_is_named_until_a_table_gives_one(tmp_path):
    values = LABELS.copy()
    values[0, 0, :3] = 4
    with pytest.raises(InputError, match=r"no conductivity for label 4 \('tumour', 3 voxels\)"):
        read_labels(mat(tmp_path, tissue=values, tissuelabel=NAMED), TissueTable())
    values[0, 0, :3] = 25
    with pytest.raises(InputError, match=r"no conductivity for label 25 \(3 voxels\)"):
        read_labels(image(tmp_path, values), load_table("simnibs"))
    own = table(tmp_path, 'format = 1\nbase = "simnibs"\n[labels]\n25 = "blood"\n1 = "fat"')
    codes = read_labels(image(tmp_path, values), own).codes
    assert set(codes[values == 25]) == {CODES["blood"]}
    assert set(codes[values == 1]) == {CODES["fat"]}


@pytest.mark.parametrize(
    ("values", "name", "cause"),
    [
        (LABELS, None, "which label is which"),
        (LABELS * np.float32(0.9), "simnibs", "not labels"),
        (np.stack([LABELS] * 2, axis=-1), "simnibs", "4-D"),
        (np.minimum(LABELS, 3), "simnibs", "no bone"),
        (LABELS[:10], "simnibs", "cropped"),
    ],
)
def test_a_volume_that_is_no_labelled_head_is_refused(tmp_path, values, name, cause):
    with pytest.raises(InputError, match=cause):
        read_labels(image(tmp_path, values), load_table(name))


def test_overlapping_masks_are_refused(tmp_path):
    with pytest.raises(InputError, match="each voxel one tissue"):
        read_labels(mat(tmp_path, scalp=LABELS > 0, skull=LABELS > 1), TissueTable())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format = 2", "reads format 1"),
        ('base = "simnib"', "Did you mean 'simnibs'"),
        ('[labels]\n2 = "gray"', "Did you mean 'grey'"),
        ('[labels]\n07 = "skull"', "plain number"),
        ("[labels]\nskull = 7", "plain number"),
        ("[s_per_m]\nskull = 10", "in S/m"),
        ("[s_per_m]\nskull = true", "should be a number"),
        ("[s_per_m]\nair = 0.1", "no tissue 'air'"),
    ],
)
def test_a_mistake_in_a_table_is_named(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        table(tmp_path, text)


def test_mida_has_a_tissue_for_each_of_its_116_labels():
    assert sorted(BUILT_IN["mida"]) == list(range(1, 117))


def test_stored_codes_keep_their_meaning():
    assert " ".join(list(CODES)[:15]) == (
        "air grey cerebellar_grey white cerebellar_white brainstem csf spongy_bone compact_bone "
        "muscle fat eyes skin skull blood"
    )
