"""Applying affine and non-rigid motion."""

import itertools
import json
import pickle
import tracemalloc
from pathlib import Path

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_resample.align import Alignment

DATA = Path(__file__).parent / "data"
AREAS = [{}, {"crop": True}, {"grow": True}]
KINDS = ["translation", "affine", "volume", "nonrigid", "resized"]


def random_alignment(rng, kind, count=3, **options):
    shape = (12, 14, 16) if kind == "volume" else (30, 36)
    ndim = len(shape)
    centre = (np.array(shape) - 1) / 2
    matrices = np.tile(np.eye(ndim + 1), (count, 1, 1))
    for matrix in matrices:
        if kind != "translation":
            matrix[:-1, :-1] += rng.normal(0, 0.04, (ndim, ndim))
        matrix[:-1, -1] = centre - matrix[:-1, :-1] @ centre + rng.uniform(-2, 2, ndim)
    if kind == "nonrigid":
        options["local_shifts"] = rng.uniform(-1, 1, (count, 2, 4, 5))
    if kind == "resized":
        options["reference_shape"] = (24, 45)
    return Alignment(matrices, frame_shape=shape, **options)


def turn(degrees, shape):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    matrix = np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])
    centre = (np.array(shape) - 1) / 2
    matrix[:2, 2] = centre - matrix[:2, :2] @ centre
    return matrix


@pytest.mark.parametrize("area", AREAS)
@pytest.mark.parametrize("kind", KINDS)
def test_points_land_where_their_pixels_do(rng, kind, area):
    alignment = random_alignment(rng, kind)
    # Ramps are interpolated exactly, so each output pixel tells where it came from.
    ramps = np.indices((3, *alignment.frame_shape), float)
    sources = np.stack(
        [alignment.apply(ramp, kernel="cubic", cval=np.nan, **area) for ramp in ramps],
        -1,
    )
    box = alignment.output_area(**area)
    assert sources.shape[1:-1] == tuple(side.stop - side.start for side in box)
    space = sources[..., 1:]
    inner = ((space > 3) & (space < np.array(alignment.frame_shape) - 4)).all(axis=-1)
    assert inner.sum() > 300
    moved = alignment.apply_points(sources[inner], **area)
    np.testing.assert_allclose(moved, np.argwhere(inner), atol=1e-3)


def test_affine_frames_match_scipy(rng):
    alignment = random_alignment(rng, "affine")
    stack = ndimage.gaussian_filter(rng.random((3, 30, 36)), (0, 2, 2))
    aligned = alignment.apply(stack, kernel="spline3", crop=True)
    for frame, matrix, ours in zip(stack, alignment.matrices, aligned, strict=True):
        theirs = ndimage.affine_transform(frame, np.linalg.inv(matrix), mode="reflect")
        np.testing.assert_allclose(ours, theirs[alignment.common_area()], atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(4))
def test_crop_is_covered_and_grow_loses_nothing(kind, seed):
    alignment = random_alignment(np.random.default_rng(seed), kind)
    shape = alignment.frame_shape
    stack = np.ones((3, *shape))
    cropped = alignment.apply(stack, kernel="linear", crop=True, cval=np.nan)
    np.testing.assert_allclose(cropped, 1)
    grown = alignment.apply(stack, kernel="linear", grow=True)
    every = np.indices(stack.shape).reshape(stack.ndim, -1).T
    moved = np.rint(alignment.apply_points(every, grow=True))
    assert moved.min() == 0
    assert (moved < grown.shape).all()


@pytest.mark.parametrize("kind", ["affine", "resized", "volume"])
def test_no_box_is_larger_than_the_crop(rng, kind):
    alignment = random_alignment(rng, kind)
    stack = np.ones((3, *alignment.frame_shape))
    covered = alignment.apply(stack, kernel="nearest").all(axis=0)
    area = alignment.common_area()
    choices = [
        [
            slice(max(side.start + a, 0), side.stop + b)
            for a, b in itertools.product(range(-2, 3), repeat=2)
        ]
        for side in area
    ]
    boxes = (covered[box] for box in itertools.product(*choices))
    assert max(box.size for box in boxes if box.all()) == covered[area].size


def test_a_flagged_frame_is_left_out_of_the_crop_but_not_lost():
    matrices = [np.eye(3), turn(45, (20, 20))]
    alignment = Alignment(matrices, flagged=[False, True], frame_shape=(20, 20))
    assert alignment.output_area(crop=True) == (slice(0, 20),) * 2
    # The corners lie 10 √2 from the centre, which is at 9.5.
    assert alignment.output_area(grow=True) == (slice(-4, 24),) * 2
    with pytest.raises(ValueError, match="choose one"):
        alignment.output_area(crop=True, grow=True)


@pytest.mark.parametrize("kernel", ["label", "nearest"])
@pytest.mark.parametrize("kind", KINDS)
def test_labels_keep_their_ids(rng, kind, kernel):
    alignment = random_alignment(rng, kind)
    ids = np.array([0, 7, 2**60 + 1], np.uint64)
    labels = rng.choice(ids, (3, *alignment.frame_shape))
    aligned = alignment.apply(labels, kernel=kernel, grow=True)
    np.testing.assert_array_equal(np.unique(aligned), ids, strict=True)


@pytest.mark.parametrize("area", AREAS)
@pytest.mark.parametrize("kind", ["translation", "resized", "nonrigid"])
def test_lazy_frames_pickle_and_equal_eager_ones(rng, kind, area):
    alignment = random_alignment(rng, kind, axes="CTYX")
    stack = rng.random((2, 3, 30, 36), np.float32)
    lazy = alignment.apply(da.from_array(stack, chunks=(1, 2, 9, 9)), **area)
    assert lazy.chunks[1] == (1, 1, 1)
    eager = alignment.apply(stack, **area)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)).compute(), eager)
    np.testing.assert_allclose(alignment.apply(stack[1], **area), eager[1], atol=1e-5)


def test_a_task_does_not_grow_with_the_series(rng):
    def task_bytes(count):
        lazy = random_alignment(rng, "nonrigid", count).apply(da.ones((count, 30, 36)))
        return len(pickle.dumps(lazy.dask[lazy.name, 1, 0, 0]))

    assert task_bytes(200) < 1.1 * task_bytes(2)


def test_memory_is_the_output_and_a_few_frames(rng):
    local = rng.normal(size=(100, 2, 4, 4))
    alignment = Alignment([np.eye(3)] * 100, frame_shape=(128, 128), local_shifts=local)
    stack = rng.random((100, 128, 128))
    alignment.apply(stack, kernel="cubic", workers=1)
    tracemalloc.start()
    alignment.apply(stack, kernel="cubic", workers=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.25 * stack.nbytes


def test_one_matrix_moves_a_bare_frame(rng):
    quarter = [[0, -1, 5], [1, 0, 0], [0, 0, 1]]
    alignment = Alignment([quarter], frame_shape=(4, 6), reference_shape=(6, 4))
    image = rng.integers(0, 255, (4, 6, 3), np.uint8)
    turned = np.rot90(image)
    np.testing.assert_array_equal(alignment.apply(image[..., 0]), turned[..., 0])
    np.testing.assert_array_equal(
        alignment.apply(image[None, ..., 0])[0], turned[..., 0]
    )
    np.testing.assert_array_equal(alignment.apply(image, axes="YXC"), turned)
    assert alignment.apply_points([[0, 0], [3, 5]]).tolist() == [[5, 0], [0, 3]]


@pytest.mark.parametrize(
    ("stretch", "model"),
    [
        ((1, 1), "rigid"),
        ((2, 2), "similarity"),
        ((1, 2), "affine"),
        ((1, -1), "affine"),
    ],
)
def test_shifts_move_the_centre_and_the_model_is_named(stretch, model):
    matrix = turn(30, (9, 13)) @ np.diag([*stretch, 1])
    alignment = Alignment([matrix], frame_shape=(9, 13))
    assert alignment.model == model
    np.testing.assert_allclose(
        alignment.shifts[0], (matrix @ [4, 6, 1])[:2] - [4, 6], atol=1e-12
    )


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        (np.diag([1, 0, 1]), {}, "singular"),
        ([[1, 0, 0], [0, 1, 0], [0.1, 0, 1]], {}, "must be affine"),
        (np.diag([2, 1, 1]), {}, "frame_shape is needed"),
        (np.diag([2, 1, 1]), {"model": "translation"}, "turn or stretch"),
        (np.eye(3), {"model": "elastic"}, "'elastic'"),
        (np.eye(3), {"local_shifts": np.ones((2, 2, 3, 3))}, r"\(1, 2, rows"),
        (np.eye(4), {"local_shifts": np.ones((1, 2, 3, 3))}, r"\(1, 3, planes"),
    ],
)
def test_bad_motion_is_refused(matrix, options, message):
    with pytest.raises(ValueError, match=message):
        Alignment([matrix], **options)


def test_pystackreg_matrices_run_backwards_in_x_and_y(rng):
    alignment = random_alignment(rng, "affine")
    theirs = alignment.to_pystackreg()
    _, y, x = alignment.apply_points([2, 7, 11])
    np.testing.assert_allclose(theirs[2] @ [x, y, 1], [11, 7, 1])
    back = Alignment.from_pystackreg(theirs, frame_shape=(30, 36))
    np.testing.assert_allclose(back.matrices, alignment.matrices, atol=1e-12)
    with pytest.raises(ValueError, match="bilinear"):
        Alignment.from_pystackreg(np.eye(4))
    for kind, message in (("volume", "3-D"), ("nonrigid", "non-rigid")):
        with pytest.raises(ValueError, match=message):
            random_alignment(rng, kind).to_pystackreg()


def test_pystackreg_moves_frames_as_we_do(rng):
    stackreg = pytest.importorskip("pystackreg").StackReg
    scene = ndimage.gaussian_filter(rng.normal(size=(64, 80)), 3) * 100
    truth = turn(4, scene.shape)
    truth[:2, 2] += 1.5, -2
    stack = np.stack([scene, ndimage.affine_transform(scene, truth, mode="reflect")])
    peer = stackreg(stackreg.RIGID_BODY)
    measured = peer.register_stack(stack, reference="first")
    alignment = Alignment.from_pystackreg(measured, frame_shape=scene.shape)
    assert alignment.model == "rigid"
    np.testing.assert_allclose(alignment.shifts[1], [1.5, -2], atol=0.1)
    theirs = peer.transform_stack(stack, tmats=alignment.to_pystackreg())
    ours = alignment.apply(stack, kernel="spline3")
    np.testing.assert_allclose(
        ours[:, 14:-14, 14:-14], theirs[:, 14:-14, 14:-14], atol=1e-3
    )


def test_the_stored_file_with_matrices_and_fields(tmp_path):
    stored = DATA / "version1_nonrigid.json"
    alignment = Alignment.load(stored)
    assert (alignment.model, alignment.reference_shape) == ("nonrigid", (7, 5))
    rows, columns = np.indices((7, 5))
    np.testing.assert_allclose(alignment.displacement(0), [rows / 4, -columns / 4])
    assert alignment.apply_points([1, 1, 2]).tolist() == [1, 4, 1.5]
    alignment.save(tmp_path / "again.json")
    again = (tmp_path / "again.json").read_text()
    assert json.loads(again) == json.loads(stored.read_text())


@pytest.mark.parametrize("kind", KINDS[1:])
def test_json_keeps_what_a_table_refuses(rng, tmp_path, kind):
    alignment = random_alignment(rng, kind)
    with pytest.raises(ValueError, match=r"only translations.*motion\.json"):
        alignment.save(tmp_path / "motion.csv")
    assert not list(tmp_path.iterdir())
    alignment.save(tmp_path / "motion.json")
    loaded = Alignment.load(tmp_path / "motion.json")
    assert loaded.model == alignment.model
    np.testing.assert_array_equal(loaded.displacement(2), alignment.displacement(2))
