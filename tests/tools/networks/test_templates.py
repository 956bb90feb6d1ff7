import nibabel
import numpy as np
import pytest

from closedloop.errors import InputError
from closedloop.head.leadfield import source_grid
from closedloop.tools.networks.atlas.names import read_names
from closedloop.tools.networks.atlas.templates import from_image, from_seeds
from testbench.truths.planted_networks import NETWORKS, regions, write_templates


@pytest.fixture(scope="module")
def labels(tmp_path_factory):
    return nibabel.load(write_templates(tmp_path_factory.mktemp("atlas"))[0])


def read(folder, values, affine):
    nibabel.Nifti1Image(values.astype(np.float32), affine).to_filename(folder / "own.nii")
    return from_image(folder / "own.nii", None, source_grid())


def test_labels_and_maps_in_any_orientation_mark_the_same_sources(labels, tmp_path):
    found = read(tmp_path, labels.get_fdata(), labels.affine)
    for marked, planted in zip(found.maps.T, regions().values(), strict=True):
        assert set(map(tuple, planted)) <= set(map(tuple, source_grid()[marked > 0]))
        assert (marked > 0.5).sum() < 3 * len(planted)
    turned = nibabel.as_closest_canonical(labels)
    maps = turned.get_fdata()[..., None] == np.arange(1, len(NETWORKS) + 1)
    np.testing.assert_allclose(read(tmp_path, maps, turned.affine).maps, found.maps)


@pytest.mark.parametrize("affine", [np.diag([3.0, 3, 3, 1]), np.diag([0.003, 0.003, 0.003, 1])])
def test_a_template_in_another_space_is_named(labels, tmp_path, affine):
    with pytest.raises(InputError, match="another space than MNI"):
        read(tmp_path, labels.get_fdata(), affine)


def test_the_seeds_put_vision_behind_and_movement_on_top():
    found = from_seeds(source_grid())
    centres = found.maps.T @ source_grid() / found.maps.sum(axis=0)[:, None]
    assert found.names[centres[:, 1].argmin()] == "Visual"
    assert found.names[centres[:, 2].argmax()] == "SomatomotorDorsal"


@pytest.mark.parametrize(
    "content",
    [
        "Visuell\nRuhe ä\n".encode(),
        "Visuell\r\n\r\nRuhe ä".encode("utf-16"),
        "Visuell\rRuhe ä".encode("cp1252"),
        "index\tname\n5\tRuhe ä\n2\tVisuell\n".encode("utf-8-sig"),
        "# colours\n0 None 0 0 0 0\n2 Visuell 120 18 134 0\n5 Ruhe ä 205 62 78 0\n".encode(),
        '"index","name"\n"2","Visuell"\n"5","Ruhe ä"\n'.encode(),
        "2,Visuell,#781286\n5,Ruhe ä,#cd3e4e\n".encode(),
        "Netze;;\nshort;name;id\nR;Ruhe ä;5\n;;\nV;Visuell;2\n".encode(),
        '"","label","network"\n"1",2,"Visuell"\n"2",5,"Ruhe ä"\n'.encode(),
        '"Visuell",120,18,134\n"Ruhe ä",205,62,78\n'.encode(),
        "colour,name,index\n#781286,Visuell,2\n#cd3e4e,Ruhe ä,5\n".encode(),
        '2 "Visuell"\n5 "Ruhe ä"\n'.encode(),
    ],
)
def test_names_as_people_save_them(tmp_path, content):
    (tmp_path / "names.txt").write_bytes(content)
    assert read_names(tmp_path / "names.txt", [2, 5], "labels") == ("Visuell", "Ruhe ä")


@pytest.mark.parametrize("form", ["{1}", '"{1}"', "{0} {1}", '{0},"{1}",red', "{0};{1};red"])
def test_a_comma_may_belong_to_a_name(tmp_path, form):
    names = ("Salience, ventral", "Default, core")
    (tmp_path / "names.csv").write_text("\n".join(form.format(*x) for x in enumerate(names, 1)))
    assert read_names(tmp_path / "names.csv", [1, 2], "labels") == names


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a\nb\nc", "3 names for the 2 labels"),
        ("a\na", "more than once"),
        ("0 a\n1 b", "no name for number 2"),
        ("1,2,a\n2,1,b", "more than one of its columns"),
        ("a\0\nb", "not a list of names"),
    ],
)
def test_names_that_do_not_fit_are_refused(tmp_path, text, words):
    (tmp_path / "names.txt").write_text(text)
    with pytest.raises(InputError, match=words):
        read_names(tmp_path / "names.txt", [1, 2], "labels")
