"""`closedloop head` on Colin27: Dice against FieldTrip's segmentation, time and memory.

With --copies: how far the surfaces and the MNI mapping move on spoiled copies of a second T1.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nibabel
import numpy as np
from scipy import ndimage
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from closedloop.head.anatomy.shapes import of_t1
from closedloop.head.leadfield import source_grid
from closedloop.head.warp import carry
from testbench.recordings import data


def colin(folder):
    command = ["head", "--t1", data("mri/ch2.nii.gz"), "--out", folder / "head"]
    truth = loadmat(data("mri/standard_seg.mat"), simplify_cells=True)["mri"]["seg"]
    started = time.perf_counter()
    subprocess.run([sys.executable, "-m", "closedloop", *command], check=True, capture_output=True)
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    print(
        f"{time.perf_counter() - started:.0f} s, {used.ru_utime + used.ru_stime:.0f} s of CPU, "
        f"{used.ru_maxrss / 1e6:.1f} GB"
    )
    labels = np.asarray(nibabel.load(folder / "head" / "tissues.nii.gz").dataobj)
    for label, name in enumerate(("head", "outer skull", "inner skull"), 1):
        ours, theirs = labels >= label, truth >= label
        print(f"Dice, {name}: {2 * (ours & theirs).sum() / (ours.sum() + theirs.sum()):.3f}")
    print(f"Inner skull: {apart_mm(labels == 3, truth == 3, 1):.1f} mm from FieldTrip's")


def apart_mm(first, second, voxel_mm):
    """The mean distance between two masks' borders, both ways."""
    borders = [mask & ~ndimage.binary_erosion(mask) for mask in (first, second)]
    away = [ndimage.distance_transform_edt(~border, voxel_mm) for border in borders]
    return (away[0][borders[1]].mean() + away[1][borders[0]].mean()) / 2


def spoiled(image):
    """Each copy's name, values and affine, and the motion of the head in it."""
    values, still = image.get_fdata(), np.eye(4)
    noise = np.random.default_rng(0).normal(0, 0.1 * np.percentile(values, 95), (2, *values.shape))
    x, y, z = np.meshgrid(*(np.linspace(-1, 1, n) for n in values.shape), indexing="ij")
    biased = values * np.exp(0.3 * x + 0.3 * z - 0.3 * y**2)
    yield "10% noise, bias", np.hypot(biased + noise[0], noise[1]) * 37, image.affine, still

    tilt = np.eye(4)
    tilt[:3, :3] = Rotation.from_euler("xyz", [30, 15, -20], degrees=True).as_matrix()
    middle = carry(tilt @ image.affine, np.array(values.shape) / 2)
    affine = np.array([[0, 0, -3.0, 0], [1.2, 0, 0, 0], [0, -1.2, 0, 0], [0, 0, 0, 1]])
    shape = (240, 240, 80)
    affine[:3, 3] = middle - affine[:3, :3] @ shape / 2
    to_old = np.linalg.inv(tilt @ image.affine) @ affine
    tilted = ndimage.affine_transform(values, to_old, 0, shape, order=1)
    yield "tilted 40°, permuted, 1.2 × 1.2 × 3 mm", tilted, affine, tilt


def copies(folder):
    def sources_mm(shape):
        return carry(shape.to_scan, shape.warp(source_grid()) * 1e3)

    path = data("mri/T1_head_ext2.nii.gz")
    image, original = nibabel.load(path), of_t1(path)
    truth = np.asarray(original.tissues.dataobj)
    for name, values, affine, motion in spoiled(image):
        nibabel.Nifti1Image(values.astype(np.float32), affine).to_filename(folder / "copy.nii")
        shape = of_t1(folder / "copy.nii")
        back = np.linalg.inv(affine) @ motion @ image.affine
        labels = ndimage.affine_transform(shape.tissues.dataobj, back, 0, truth.shape, order=0)
        moved = [apart_mm(labels >= k, truth >= k, image.header.get_zooms()) for k in (1, 2, 3)]
        off = np.linalg.norm(sources_mm(shape) - carry(motion, sources_mm(original)), axis=1)
        print(f"{name}: scalp, outer, inner {np.round(moved, 1)} mm; MNI {off.mean():.1f} mm")
        print(" ", shape.findings[0], *shape.caveats)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        (copies if "--copies" in sys.argv else colin)(Path(scratch))
